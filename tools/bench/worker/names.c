/* Names: one thread looks up job.live named objects, in another order than they were made in. */
#include "common/memory.h"
#include "meter.h"
#include "subject.h"
#include "workloads.h"

#include <stdio.h>

#ifdef SUBJECT_HAS_NAMES

struct series {
    char name[56];
    void *object;
};

static struct series *table;

static void make_pass(struct lane *lane)
{
    for (size_t i = 0; i < job.live; i++) {
        struct series *series = lane->slots[i];

        series->object = subject_named(&subject, series->name, sizeof(int64_t));
        if (!series->object)
            err(EXIT_FAILURE, "cannot make %s", series->name);
    }
}

/* The next name depends on the last result, so the processor cannot overlap two look-ups. */
static void find_pass(struct lane *lane)
{
    for (uint64_t left = lane->operations, batch; left; left -= batch) {
        size_t index = 0;

        batch = left < job.live ? left : job.live;
        for (uint64_t i = 0; i < batch; i++)
            index +=
                subject_named(&subject, table[index].name, sizeof(int64_t)) == table[index].object;
        if (index != batch)
            errx(EXIT_FAILURE, "%s led to another object", table[index].name);
    }
}

static void prepare_pass(struct lane *lane)
{
    for (size_t i = 0; i < job.live; i++) {
        snprintf(table[i].name, sizeof(table[i].name), "requests_total{route=\"/item/%07u\"}",
                 (unsigned)i);
        lane->slots[i] = &table[i];
    }
    rng_shuffle(&lane->rng, lane->slots, job.live);
}

void workload_names(void)
{
    if (job.threads > 1 || job.variant != VARIANT_FILE)
        errx(EXIT_FAILURE, "this workload is for one thread and a pool in a file");
    table = memory_map_array(job.live, sizeof(*table));
    lanes_run(prepare_pass, 0);
    meter_once("make", make_pass, job.live);
    meter_once("find", find_pass, job.count);
}

#else

void workload_names(void)
{
    errx(EXIT_FAILURE, "this allocator has no names");
}

#endif
