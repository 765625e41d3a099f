/* Sets the subject up, and checks afterwards that it did the work that it was timed on. */
#include "subject.h"
#include "common/rng.h"
#include "workloads.h"

enum {
    VERIFIED_OBJECTS = 16,
    VERIFIED_ROUNDS = 4,
};

struct subject subject;
uint32_t size_table[SIZE_TABLE_LENGTH];

static void subject_open_or_exit(void)
{
    if (!subject_open(&subject))
        err(EXIT_FAILURE, "cannot set the allocator up");
}

/* Writes job.active copies of an object. Its pool has the default setup, and is not used again. */
void subject_activate(void)
{
    int variant = job.variant;
    size_t size = job.sizes.low;

    if (!SUBJECT_PER_CPU || !job.active)
        return;
    job.variant = VARIANT_DEFAULT;
    subject_open_or_exit();
    job.variant = variant;

    void *object = subject_alloc(&subject, size);
    if (!object)
        err(EXIT_FAILURE, "cannot allocate %zu bytes", size);
    for (uint32_t cpu = 0; cpu < job.active; cpu++)
        copy_use(object, cpu, size);
}

void subject_prepare(void)
{
    struct rng rng = {0};

    for (size_t i = 0; i < SIZE_TABLE_LENGTH; i++)
        size_table[i] = (uint32_t)rng_between(&rng, job.sizes.low, job.sizes.high);
    subject_open_or_exit();
}

static void object_verify(void *object, size_t size)
{
    uint64_t cpus = job.active > COPIES_IN_USE ? job.active : COPIES_IN_USE;

    for (int cpu = 0; object && cpu < (int)cpus; cpu++) {
        const unsigned char *copy = subject_copy(object, cpu, size);

        for (size_t i = 0; i < size; i++)
            if (copy[i] != (job.value ? job.value[i] : 0))
                errx(EXIT_FAILURE, "a new object lacks its initial value on CPU %d", cpu);
    }
}

/* Objects that were written and freed must come back with the initial value on every active CPU. */
void subject_verify(void)
{
    void *objects[VERIFIED_OBJECTS];
    size_t size = job.sizes.low;

    if (!SUBJECT_PER_CPU || !job.cpus)
        return;
    for (int round = 0; round < VERIFIED_ROUNDS; round++) {
        for (int i = 0; i < VERIFIED_OBJECTS; i++) {
            objects[i] = subject_alloc(&subject, size);
            object_verify(objects[i], size);
            object_use(objects[i], size);
        }
        objects_delete(objects, VERIFIED_OBJECTS);
    }
}
