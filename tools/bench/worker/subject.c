/* Sets the subject up, and checks afterwards that it did the work that it was timed on. */
#include "subject.h"
#include "common/rng.h"
#include "workloads.h"

#include <string.h>

enum {
    VERIFIED_OBJECTS = 16
};

struct subject subject;
uint32_t size_table[SIZE_TABLE_LENGTH];

void subject_prepare(void)
{
    struct rng rng = {0};

    for (size_t i = 0; i < SIZE_TABLE_LENGTH; i++)
        size_table[i] = (uint32_t)rng_between(&rng, job.sizes.low, job.sizes.high);
    if (!subject_open(&subject))
        err(EXIT_FAILURE, "cannot set the allocator up");
}

/* Objects that were written and freed must come back with the initial value. */
void subject_verify(void)
{
    static const unsigned char zero[JOB_MAX_VALUE_BYTES];

    if (!SUBJECT_PER_CPU || !job.cpus || job.sizes.low > JOB_MAX_VALUE_BYTES)
        return;
    for (int i = 0; i < VERIFIED_OBJECTS; i++) {
        size_t size = job.sizes.low;
        void *object = subject_alloc(&subject, size);

        for (int cpu = 0; object && cpu < COPIES_IN_USE; cpu++)
            if (memcmp(subject_copy(object, cpu, size), job.value ? job.value : zero, size) != 0)
                errx(EXIT_FAILURE, "a new object lacks its initial value on CPU %d", cpu);
        object_delete(object_use(object, size));
    }
}
