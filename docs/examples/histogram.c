/* A latency histogram: a sample updates only its own CPU's copy, and a reader combines them. */
#include <inttypes.h>
#include <pcpu/pcpu.h>
#include <pthread.h>
#include <stdio.h>

enum {
    NR_THREADS = 4,
    NR_BUCKETS = 64
};

/* Bucket n counts the samples from 2^n up to 2^(n+1) microseconds. Bucket 0 also has the zeros. */
struct histogram {
    uint64_t buckets[NR_BUCKETS];
    uint64_t count, min, max;
    double seconds; /* the sum of the samples */
};

static struct histogram *histogram_create(void)
{
    static const struct histogram empty = {.min = UINT64_MAX};

    return pcpu_alloc_init(sizeof(empty), 0, &empty);
}

/* Each word is exact, but a reader may see a sample in some of them and not yet in the others. */
static void observe(struct histogram *histogram, uint64_t microseconds)
{
    pcpu_add_u64(&histogram->buckets[63 - __builtin_clzll(microseconds | 1)], 1);
    pcpu_add_u64(&histogram->count, 1);
    pcpu_add_double(&histogram->seconds, (double)microseconds / 1e6);
    pcpu_store_min_u64(&histogram->min, microseconds);
    pcpu_store_max_u64(&histogram->max, microseconds);
}

/* The upper edge of the bucket that holds the percentile. Threads may go on recording. */
static uint64_t percentile(const struct histogram *histogram, unsigned percent)
{
    uint64_t up_to[NR_BUCKETS], total = 0;
    int bucket = 0;

    for (int i = 0; i < NR_BUCKETS; i++)
        up_to[i] = total += pcpu_sum_u64(&histogram->buckets[i]);
    while (up_to[bucket] * 100 < total * percent)
        bucket++;
    return (UINT64_C(2) << bucket) - 1;
}

/* Makes up latencies with a long tail. */
static void *work(void *histogram)
{
    for (uint64_t i = 1; i <= 100000; i++)
        observe(histogram, 1000000 / i);
    return NULL;
}

int main(void)
{
    struct histogram *histogram = histogram_create();
    pthread_t workers[NR_THREADS];

    if (!histogram) {
        perror("pcpu_alloc_init");
        return 1;
    }
    for (int i = 0; i < NR_THREADS; i++)
        if (pthread_create(&workers[i], NULL, work, histogram))
            return 1;
    for (int i = 0; i < NR_THREADS; i++)
        pthread_join(workers[i], NULL);

    printf("%" PRIu64 " samples, %.2f s, from %" PRIu64 " to %" PRIu64 " us, ",
           pcpu_sum_u64(&histogram->count), pcpu_sum_double(&histogram->seconds),
           pcpu_min_u64(&histogram->min), pcpu_max_u64(&histogram->max));
    printf("p50 <= %" PRIu64 " us, p90 <= %" PRIu64 " us, p99 <= %" PRIu64 " us\n",
           percentile(histogram, 50), percentile(histogram, 90), percentile(histogram, 99));
    pcpu_free(histogram);
    return 0;
}
