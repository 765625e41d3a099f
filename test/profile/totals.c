/* The profile's totals, which are exact if every object is a sample, and else close. */
#include "profile/profile.h"
#undef KIB
#undef MIB
#undef COUNT_OF
#include "support/support.h"

#include <pcpu/pcpu.h>

#define COUNT 20000

static void require_live(size_t objects, size_t bytes)
{
    double slack = profile_interval > 1 ? 0.1 : 0;
    struct profile_site site, all = {0};

    for (uint32_t cursor = 0; profile_next_site(NULL, &cursor, &site);) {
        all.objects += site.objects;
        all.bytes += site.bytes;
    }
    ck_assert_double_eq_tol((double)all.objects / PROFILE_OBJECT, objects, objects * slack + 0.5);
    ck_assert_double_eq_tol(all.bytes, bytes, bytes * slack + 0.5);
}

TEST(objects_count_until_they_are_freed)
{
    struct pcpu_cache *cache = pcpu_cache_create("test", 64, 0, 0);
    static void *objects[3][COUNT];

    require(pcpu_cache_alloc_bulk(cache, objects[0], COUNT) == COUNT);
    for (size_t i = 0; i < COUNT; i++) {
        objects[1][i] = pcpu_alloc(64, 0);
        objects[2][i] = pcpu_heap_realloc(NULL, pcpu_heap_alloc(NULL, i % 2 ? 60 : 8), 64);
    }
    require_live((size_t)3 * COUNT, (size_t)3 * COUNT * 64);
    pcpu_cache_free_bulk(cache, objects[0], COUNT / 2);
    pcpu_free_bulk(objects[1], COUNT);
    for (size_t i = 0; i < COUNT; i++) {
        pcpu_heap_free(objects[2][i]);
        pcpu_cache_free(cache, i < COUNT / 2 ? NULL : objects[0][i]);
    }
    require_live(0, 0);
    pcpu_cache_destroy(cache);
}

TEST(a_destroyed_heap_leaves_no_samples)
{
    struct pcpu_heap *heap = pcpu_heap_create(NULL);

    require(pcpu_heap_realloc(heap, pcpu_heap_alloc(heap, 20 * MIB), 40 * MIB));
    require_live(1, 40 * MIB);
    pcpu_heap_destroy(heap);
    require_live(0, 0);
}

TEST(full_tables_are_thinned_and_keep_the_totals)
{
    static struct profile_owner owners[3 * PROFILE_MAX_SITES];
    struct profile_site site;
    size_t bytes = 0, sites = 0;

    require(pcpu_heap_alloc(NULL, MIB));
    for (size_t i = 0; i < COUNT_OF(owners); i++)
        profile_alloc(&owners[i], &owners[i], MIB);
    for (uint32_t cursor = 0; profile_next_site(NULL, &cursor, &site); sites++)
        bytes += site.bytes;
    ck_assert_uint_le(sites, PROFILE_MAX_SITES);
    ck_assert_double_eq_tol((double)bytes / MIB / (3.0 * PROFILE_MAX_SITES), 1, 0.05);
}

static void churn(void *context, int index)
{
    (void)context, (void)index;
    while (!threads_stopping())
        pcpu_heap_free(pcpu_heap_alloc(NULL, 40000));
}

static void allocate_once(void *context)
{
    (void)context;
    deadline(10);
    pcpu_heap_free(pcpu_heap_alloc(NULL, 40000));
}

TEST(a_child_records_whatever_other_threads_were_doing)
{
    struct threads *threads = threads_start(3, churn, NULL);

    for (int i = 0; i < 100; i++)
        child_join(child_start(allocate_once, NULL));
    threads_join(threads);
    require_live(0, 0);
}
