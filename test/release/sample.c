/*
 * Writes a dump in each format, and a pool file, into the current folder. `freeze` saves what a
 * release writes, and test_saved.py expects the numbers below in those files, so the calls here do
 * not change.
 */
#include <fcntl.h>
#include <pcpu/pcpu.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static void must(bool succeeded)
{
    if (!succeeded) {
        perror("release-sample");
        exit(1);
    }
}

static int create(const char *path)
{
    int fd = open(path, O_RDWR | O_CREAT | O_TRUNC, 0644);

    must(fd >= 0);
    return fd;
}

static void write_pool_file(void)
{
    struct pcpu_pool_attr attr = {.nr_cpus = pcpu_nr_cpus() > 8 ? 0 : 8, .stride = 1 << 16};
    struct pcpu_pool *pool = pcpu_pool_open(create("counts.pool"), &attr);
    int64_t *requests, *buckets;

    must(pool && pcpu_pool_alloc(pool, 100, 0));
    must((requests = pcpu_pool_named(pool, "requests", sizeof(int64_t), 0)));
    must((buckets = pcpu_pool_named(pool, "latency \"é\"", 4 * sizeof(int64_t), 0)));
    pcpu_add(requests, 100);
    must(pcpu_sum_reset(requests) == 100);
    for (int i = 0; i < 4; i++) {
        *pcpu_ptr(requests, 2 * i) += 10;
        pcpu_ptr(buckets, 7)[i] = i + 1;
    }
}

int main(void)
{
    struct pcpu_pool *pool = pcpu_pool_create(
        &(struct pcpu_pool_attr){.name = "per \"CPU\" é", .nr_cpus = 8, .stride = 1 << 20});
    struct pcpu_cache *cache = pcpu_cache_create("nodes", 48, 0, 0);
    struct pcpu_heap *heap = pcpu_heap_create(&(struct pcpu_heap_attr){.name = "requests"});
    char *objects[300], *nodes[50], *buffers[20];

    must(pool && cache && heap);
    for (int i = 0; i < 300; i++) {
        must((objects[i] = pcpu_pool_alloc(pool, 64, 0)));
        *pcpu_ptr(objects[i], 5) = 1;
    }
    for (int i = 0; i < 2; i++) { /* the second needs a chunk of its own */
        char *large = pcpu_pool_alloc(pool, 600000, 0);

        must(large);
        *pcpu_ptr(large, 2) = 1;
    }
    for (int i = 0; i < 50; i++)
        must((nodes[i] = pcpu_cache_alloc(cache)));
    for (int i = 0; i < 20; i++)
        must((buffers[i] = pcpu_heap_alloc(heap, 1024)));

    /* The series gets one dump before the frees and one after. */
    must(pcpu_stats_file_start("live.txt", PCPU_STATS_SERIES, 3600 * 1000) == 0);
    for (int i = 0; i < 100; i++)
        pcpu_free(objects[3 * i]);
    for (int i = 0; i < 10; i++)
        pcpu_cache_free(cache, nodes[i]);
    for (int i = 0; i < 5; i++)
        pcpu_heap_free(buffers[i]);
    usleep(2000); /* so that the two have different times */
    pcpu_stats_file_stop();

    must(pcpu_stats_dump(pool, create("pool.txt")) == 0);
    must(pcpu_stats_dump_all(create("plain.json"), PCPU_STATS_JSON) == 0);
    must(pcpu_stats_dump_all(create("maps.txt"), PCPU_STATS_MAPS) == 0);
    must(pcpu_stats_dump_all(create("maps.json"), PCPU_STATS_MAPS | PCPU_STATS_JSON) == 0);
    write_pool_file();
    return 0;
}
