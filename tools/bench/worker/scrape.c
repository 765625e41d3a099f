/* Scrape: one thread sums job.live counters, each of which was written on job.active CPUs. */
#include "common/memory.h"
#include "meter.h"
#include "subject.h"
#include "workloads.h"

#include <inttypes.h>

static int64_t **counters, *sums;

#ifdef SUBJECT_HAS_SUMS
static bool counters_are_one_object(void)
{
    return job.scrape == SCRAPE_ARRAY;
}

static void scrape(void)
{
    if (job.scrape == SCRAPE_ARRAY)
        subject_sum_array(counters[0], job.live, sums);
    else if (job.scrape == SCRAPE_MANY)
        subject_sum_many(counters, job.live, sums);
    else
        for (size_t i = 0; i < job.live; i++)
            sums[i] = subject_sum(counters[i]);
}
#else
static bool counters_are_one_object(void)
{
    return false;
}

static void scrape(void)
{
    int cpus = (int)job.active;

    for (size_t i = 0; i < job.live; i++) {
        int64_t *counter = counters[i], sum = 0;

        for (int cpu = 0; cpu < cpus; cpu++)
            sum += __atomic_load_n((int64_t *)subject_copy(counter, cpu, sizeof(sum)),
                                   __ATOMIC_RELAXED);
        sums[i] = sum;
    }
}
#endif

static void scrape_pass(struct lane *lane)
{
    uint64_t scrapes = (lane->operations + job.live - 1) / job.live;

    lane->operations = scrapes * job.live;
    while (scrapes--)
        scrape();
}

void workload_scrape(void)
{
    int64_t cpus = (int64_t)job.active, *array = NULL;

    if (!SUBJECT_PER_CPU || !cpus || job.threads > 1)
        errx(EXIT_FAILURE, "a scrape needs per-CPU objects, --active and one thread");
    counters = memory_map_array(job.live, sizeof(*counters));
    sums = memory_map_array(job.live, sizeof(*sums));
    if (counters_are_one_object())
        array = object_new(job.live * sizeof(*array));
    for (size_t i = 0; i < job.live; i++) {
        counters[i] = array ? array + i : object_new(sizeof(int64_t));
        for (int cpu = 0; cpu < cpus; cpu++)
            *(int64_t *)subject_copy(counters[i], cpu, sizeof(int64_t)) = (int64_t)i + cpu;
    }
    meter_steady(scrape_pass);
    for (size_t i = 0; i < job.live; i++)
        if (sums[i] != (int64_t)i * cpus + cpus * (cpus - 1) / 2)
            errx(EXIT_FAILURE, "counter %zu has the wrong sum, %" PRId64, i, sums[i]);
}
