/* Helpers for the tests of caches. */
#ifndef TEST_CACHE_FIXTURE_H
#define TEST_CACHE_FIXTURE_H

#include "support/support.h"

#include <pcpu/pcpu.h>

#define CACHE(...) cache_with((struct pcpu_cache_attr){__VA_ARGS__})

static inline struct pcpu_cache *cache_with(struct pcpu_cache_attr attr)
{
    struct pcpu_cache *cache = pcpu_cache_create_attr(&attr);

    require(cache);
    return cache;
}

static inline struct pcpu_stats stats_of(struct pcpu_cache *cache)
{
    struct pcpu_stats stats;

    require(pcpu_cache_stats(cache, &stats) == 0);
    return stats;
}

static inline void alloc_each(struct pcpu_cache *cache, void **objects, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        objects[i] = pcpu_cache_alloc(cache);
        require(objects[i]);
    }
}

static inline void free_each(struct pcpu_cache *cache, void **objects, size_t count)
{
    for (size_t i = 0; i < count; i++)
        pcpu_cache_free(cache, objects[i]);
}

/* Requires that every object was freed, and that none is lost between arrays and bitmaps. */
static inline void finish(struct pcpu_cache *cache)
{
    ck_assert_int_eq(pcpu_cache_check(cache), 0);
    ck_assert_int_eq(pcpu_cache_drain(cache), 0);
    ck_assert_uint_eq(stats_of(cache).nr_cur_alloc, 0);
    ck_assert_uint_eq(stats_of(cache).used_bytes, 0);
    ck_assert_int_eq(pcpu_cache_destroy(cache), 0);
}

#endif
