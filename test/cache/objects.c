/* A cache's objects: their shapes, their limit and their memory, and bad arguments. */
#include "cache/fixture.h"

enum {
    COUNT = 600
};

static void *objects[COUNT];

static const struct shape {
    size_t size, align, least_align, spacing;
} shapes[] = {
    {1, 0, 1, 4},       {4, 0, 4, 4},       {12, 0, 4, 12},        {24, 0, 8, 24},
    {48, 0, 16, 48},    {5, 1, 1, 8},       {12, 8, 8, 16},        {8, 64, 64, 64},
    {100, 64, 64, 128}, {1000, 0, 8, 1000}, {1, 4096, 4096, 4096}, {4100, 0, 4, 4100},
};

TEST_LOOP(objects_are_aligned_apart_and_packed, COUNT_OF(shapes))
{
    const struct shape *shape = &shapes[_i];
    struct pcpu_cache *cache = pcpu_cache_create("shapes", shape->size, shape->align, 0);
    struct rng rng = rng_start(_i);
    struct pcpu_stats stats;

    for (int round = 0; round < 2; round++) {
        alloc_each(cache, objects, COUNT);
        for (int i = 0; i < COUNT; i++) {
            require((uintptr_t)objects[i] % shape->least_align == 0);
            memset(objects[i], i, shape->size);
        }
        for (int i = 0; i < COUNT; i++)
            require(is_filled(objects[i], i, shape->size));
        stats = stats_of(cache);
        ck_assert_uint_eq(stats.used_bytes, (COUNT + stats.nr_cached) * shape->spacing);
        rng_shuffle(&rng, objects, COUNT);
        free_each(cache, objects, COUNT);
    }
    finish(cache);
}

TEST(an_object_may_fill_a_range)
{
    struct pcpu_cache *cache = CACHE(.size = PCPU_MAX_STRIDE);

    alloc_each(cache, objects, 3);
    for (int i = 0; i < 3; i++)
        ((char *)objects[i])[0] = ((char *)objects[i])[PCPU_MAX_STRIDE - 1] = 1;
    free_each(cache, objects, 3);
    finish(cache);
}

TEST(bad_attributes_are_refused)
{
    char name[PCPU_MAX_NAME + 2] = "";

    require_error(pcpu_cache_create("", 0, 0, 0), NULL, EINVAL);
    require_error(pcpu_cache_create("", 8, 24, 0), NULL, EINVAL);
    require_error(pcpu_cache_create("", 8, 2 * page_bytes(), 0), NULL, EINVAL);
    require_error(pcpu_cache_create("", 8, 0, PCPU_MAX_CACHE_CAPACITY + 1), NULL, EINVAL);
    require_error(pcpu_cache_create("", PCPU_MAX_STRIDE + 1, 0, 0), NULL, E2BIG);
    require_error(pcpu_cache_create("", SIZE_MAX, 64, 0), NULL, E2BIG);
    require_error(pcpu_cache_create_attr(NULL), NULL, EINVAL);
    require_error(pcpu_cache_create_attr(&(struct pcpu_cache_attr){.size = 8, .reserved[15] = 1}),
                  NULL, EINVAL);
    memset(name, 'n', PCPU_MAX_NAME);
    finish(CACHE(.name = name, .size = 8));
    name[PCPU_MAX_NAME] = 'n';
    require_error(pcpu_cache_create(name, 8, 0, 0), NULL, EINVAL);
}

TEST(null_arguments_are_refused_or_ignored)
{
    struct pcpu_cache *cache = CACHE(.size = 8);

    require_error(pcpu_cache_alloc(NULL), NULL, EINVAL);
    require_error(pcpu_cache_alloc_bulk(NULL, objects, 1), 0, EINVAL);
    require_error(pcpu_cache_alloc_bulk(cache, NULL, 1), 0, EINVAL);
    require_error(pcpu_cache_prefill(NULL, 1), -1, EINVAL);
    require_error(pcpu_cache_drain(NULL), -1, EINVAL);
    require_error(pcpu_cache_check(NULL), -1, EINVAL);
    require_error(pcpu_cache_destroy(NULL), -1, EINVAL);
    pcpu_cache_free(cache, NULL);
    pcpu_cache_free(NULL, NULL);
    pcpu_cache_free_bulk(cache, NULL, 0);
    pcpu_cache_free_bulk(cache, (void *[]){NULL, pcpu_cache_alloc(cache), NULL, NULL}, 4);
    ck_assert_uint_eq(stats_of(cache).nr_dealloc, 1);
    finish(cache);
}

static void free_to_null(void *object)
{
    pcpu_cache_free(NULL, object);
}

static void free_bulk_to_null(void *object)
{
    pcpu_cache_free_bulk(NULL, &object, 1);
}

TEST_LOOP(a_free_to_no_cache_aborts, 2)
{
    void *object = pcpu_cache_alloc(CACHE(.size = 8));

    expect_abort(_i ? free_bulk_to_null : free_to_null, object, "pcpu: free to a NULL cache at %p",
                 object);
}

TEST(the_limit_is_exact_wherever_objects_are_cached)
{
    struct pcpu_cache *cache = CACHE(.size = 40, .capacity = 64, .max_bytes = 100 * 40 + 39);

    for (int round = 0; round < 4; round++) {
        pin(round);
        alloc_each(cache, objects, 100);
        require_error(pcpu_cache_alloc(cache), NULL, ENOMEM);
        require_error(pcpu_cache_prefill(cache, 1), -1, ENOMEM);
        free_each(cache, objects, 100);
    }
    finish(cache);
}

TEST(a_bulk_allocation_is_all_or_nothing)
{
    struct pcpu_cache *cache = CACHE(.size = 64, .capacity = 16, .max_bytes = 100 * 64);

    ck_assert_int_eq(pcpu_cache_prefill(cache, 10), 0);
    require_error(pcpu_cache_alloc_bulk(cache, objects, 101), 0, ENOMEM);
    ck_assert_uint_eq(stats_of(cache).nr_alloc, 0);
    ck_assert_uint_eq(pcpu_cache_alloc_bulk(cache, objects, 100), 100);
    pcpu_cache_free_bulk(cache, objects, 100);
    finish(cache);
}

TEST(a_drain_releases_the_pages)
{
    size_t size = 8 * KIB;
    struct pcpu_cache *cache = CACHE(.size = size);

    alloc_each(cache, objects, COUNT);
    for (int i = 0; i < COUNT; i++)
        memset(objects[i], 1, size);
    errno = EDOM;
    free_each(cache, objects + 1, COUNT - 1);
    require(errno == EDOM);
    ck_assert_int_eq(pcpu_cache_drain(cache), 0);
    for (int i = 1; i < COUNT; i++)
        require(!resident_pages(objects[i], size) ||
                (uintptr_t)objects[i] / page_bytes() == (uintptr_t)objects[0] / page_bytes());
    ck_assert(is_filled(objects[0], 1, size));
}

TEST(destroy_frees_live_objects)
{
    struct pcpu_cache *cache = CACHE(.size = 100 * KIB);

    alloc_each(cache, objects, COUNT);
    ck_assert_int_eq(pcpu_cache_destroy(cache), 0);
    for (int i = 0; i < COUNT; i++)
        require(!is_mapped(objects[i]));
}
