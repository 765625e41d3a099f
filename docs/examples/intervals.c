/* A histogram that a reader empties at each report, while other threads go on recording. */
#include <pcpu/pcpu.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <time.h>

enum {
    NR_THREADS = 4,
    NR_BUCKETS = 20
};

/* Bucket n counts the samples from 2^n up to 2^(n+1) microseconds. */
struct histogram {
    long long buckets[NR_BUCKETS];
    long long min, max;
};

static const struct histogram empty = {.min = INT64_MAX, .max = INT64_MIN};
static atomic_int running = NR_THREADS;

/* Makes up latencies with a long tail. */
static void *work(void *argument)
{
    struct histogram *live = argument;

    for (long long i = 1; i <= 100000; i++) {
        long long microseconds = 1000000 / i;

        pcpu_add(&live->buckets[63 - __builtin_clzll(microseconds)], 1);
        pcpu_store_min(&live->min, microseconds);
        pcpu_store_max(&live->max, microseconds);
    }
    running--;
    return NULL;
}

/* Returns what has been recorded since the last call. */
static struct histogram end_interval(struct histogram *live)
{
    struct histogram interval;

    pcpu_sum_reset_array(live->buckets, NR_BUCKETS, interval.buckets);
    interval.min = pcpu_min_reset(&live->min, empty.min);
    interval.max = pcpu_max_reset(&live->max, empty.max);
    return interval;
}

int main(void)
{
    struct histogram *live = pcpu_alloc_init(sizeof(empty), 0, &empty);
    long long samples = 0, min = empty.min, max = empty.max;
    pthread_t workers[NR_THREADS];

    if (!live) {
        perror("pcpu_alloc_init");
        return 1;
    }
    for (int i = 0; i < NR_THREADS; i++)
        if (pthread_create(&workers[i], NULL, work, live))
            return 1;

    /* A server would publish each interval. Adding them up shows that none misses a sample. */
    for (bool last = false; !last; nanosleep(&(struct timespec){.tv_nsec = 100000}, NULL)) {
        struct histogram interval;

        last = running == 0;
        interval = end_interval(live);
        for (int i = 0; i < NR_BUCKETS; i++)
            samples += interval.buckets[i];
        min = interval.min < min ? interval.min : min;
        max = interval.max > max ? interval.max : max;
    }
    for (int i = 0; i < NR_THREADS; i++)
        pthread_join(workers[i], NULL);

    printf("%lld samples in all intervals, from %lld to %lld us\n", samples, min, max);
    pcpu_free(live);
    return 0;
}
