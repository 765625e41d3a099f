/*
 * Writes real dumps for pcpu-plot into the current folder: SCENE.txt and SCENE.json, both with
 * maps, and SCENE.series. One thread plays every CPU, so a scene is alike on any machine.
 */
#include <fcntl.h>
#include <pcpu/pcpu.h>
#include <stdio.h>
#include <unistd.h>

#include "support/support.h"

static const char *scene;
static struct rng rng;
static int series;

static void *must(void *result)
{
    if (!result) {
        perror("plot-sample");
        exit(1);
    }
    return result;
}

static int create(const char *extension)
{
    char path[64];

    snprintf(path, sizeof(path), "%s.%s", scene, extension);
    return open(path, O_WRONLY | O_CREAT | O_TRUNC, 0644);
}

static void dump(int fd, unsigned flags)
{
    if (pcpu_stats_dump_all(fd, flags) != 0)
        must(NULL);
}

static struct pcpu_pool *make_pool(const char *name, int cpus, size_t stride)
{
    return must(pcpu_pool_create(
        &(struct pcpu_pool_attr){.name = name, .nr_cpus = cpus, .stride = stride}));
}

static void touch(char *object, int cpu, size_t stride)
{
    *pcpu_ptr_stride(object, cpu, stride) = 1;
}

/* docs/stats.md's picture: a server on 6 of 64 CPUs, where each CPU writes to what it serves. */
static void server(void)
{
    static const int cpus[] = {0, 1, 20, 21, 22, 45};
    struct pcpu_pool *pool = make_pool("counters", 64, PCPU_DEFAULT_STRIDE);

    for (size_t left = 30000, count; left; left -= count) {
        uint64_t serving = rng_next(&rng);

        serving |= rng_next(&rng); /* three CPUs in four */
        count = rng_between(&rng, 300, 1500);
        count = count < left ? count : left;
        for (size_t i = 0; i < count; i++) {
            char *object = must(pcpu_pool_alloc(pool, 64, 0));

            for (size_t k = 0; k < COUNT_OF(cpus); k++)
                if (serving >> k & 1)
                    touch(object, cpus[k], PCPU_DEFAULT_STRIDE);
        }
    }
}

/* 512 CPUs and about 500 chunks, emptier the later they come. */
static void wide(void)
{
    static const int cpus[] = {0, 200, 511};
    static char *objects[100000];
    const size_t stride = 16 * page_bytes();
    struct pcpu_pool *pool = make_pool("wide", 512, stride);

    for (size_t i = 0; i < COUNT_OF(objects); i++) {
        objects[i] = must(pcpu_pool_alloc(pool, rng_between(&rng, 4, 610), 0));
        touch(objects[i], cpus[i / 5000 % COUNT_OF(cpus)], stride);
    }
    for (size_t i = 0; i < COUNT_OF(objects); i++)
        if (rng_below(&rng, COUNT_OF(objects)) < i)
            pcpu_free(objects[i]);
}

/* A pool of 2 CPUs and one chunk, a cache and a heap, under a load that rises and falls. */
static void mixed(void)
{
    enum {
        SLOTS = 4000,
        STEPS = 12
    };
    static char *objects[SLOTS], *nodes[SLOTS], *heap_objects[SLOTS];
    struct pcpu_pool *pool = make_pool("$\"a\\b\"$\n\xff <é>", 2, PCPU_DEFAULT_STRIDE);
    struct pcpu_cache *cache = must(pcpu_cache_create("nodes", 48, 0, 0));
    struct pcpu_heap *heap = must(pcpu_heap_create(&(struct pcpu_heap_attr){.name = "requests"}));

    for (size_t step = 0; step < STEPS; step++) {
        for (size_t i = 0; i < SLOTS; i++) {
            size_t slot = rng_below(&rng, step < 8 ? SLOTS / 8 * (step + 1) : SLOTS);

            pcpu_free(objects[slot]);
            pcpu_cache_free(cache, nodes[slot]);
            pcpu_heap_free(heap_objects[slot]);
            objects[slot] = nodes[slot] = heap_objects[slot] = NULL;
            if (step >= 8 && i % 3)
                continue;
            objects[slot] = must(pcpu_pool_alloc(pool, rng_between(&rng, 4, 300), 0));
            nodes[slot] = must(pcpu_cache_alloc(cache));
            heap_objects[slot] = must(pcpu_heap_alloc(
                heap, slot % 1000 ? rng_below(&rng, (size_t)16 << slot % 10) : 200 * KIB));
            touch(objects[slot], slot < SLOTS / 4, PCPU_DEFAULT_STRIDE);
            *nodes[slot] = *heap_objects[slot] = 1;
        }
        dump(series, PCPU_STATS_JSON);
        usleep(2000); /* so that no two dumps have the same time */
    }
}

int main(int argc, char **argv)
{
    static const struct {
        const char *name;
        void (*play)(void);
    } scenes[] = {{"server", server}, {"wide", wide}, {"mixed", mixed}};

    for (size_t i = 0; argc == 2 && i < COUNT_OF(scenes); i++) {
        if (strcmp(argv[1], scenes[i].name) != 0)
            continue;
        scene = scenes[i].name;
        series = create("series");
        scenes[i].play();
        dump(create("txt"), PCPU_STATS_MAPS);
        dump(create("json"), PCPU_STATS_MAPS | PCPU_STATS_JSON);
        return 0;
    }
    fputs("usage: plot-sample server|wide|mixed\n", stderr);
    return 2;
}
