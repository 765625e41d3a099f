/* Resizing. */
#include "heap/fixture.h"

#include <sys/mman.h>
#include <sys/prctl.h>

/* Under AddressSanitizer every resize moves, so that stale pointers show. */
static void skip_under_asan(void)
{
    if (UNDER_ASAN)
        test_skip("every resize moves under AddressSanitizer");
}

static const size_t sizes[] = {
    0, 16, 17, 1000, SMALL_MAX, SMALL_MAX + 1, MIB, LARGE_MAX, LARGE_MAX + 1,
};

TEST_LOOP(contents_survive_between_any_two_sizes, COUNT_OF(sizes))
{
    struct pcpu_heap *heap = either_heap(_i);
    struct rng rng = rng_start(_i);

    for (size_t to = 0; to < COUNT_OF(sizes); to++) {
        struct object object = object_make(heap, sizes[_i], &rng);
        struct object neighbour = object_make(heap, sizes[_i] % LARGE_MAX, &rng);

        object_resize(&object, sizes[to], &rng);
        require(pcpu_heap_usable_size(object.start) <= 2 * sizes[to] + 16);
        object_free(&neighbour);
        object_free(&object);
    }
    finish(heap);
}

TEST(a_small_object_stays_within_its_class)
{
    void *object = pcpu_heap_alloc(NULL, 900);

    skip_under_asan();
    ck_assert_ptr_eq(pcpu_heap_realloc(NULL, object, pcpu_heap_usable_size(object)), object);
    ck_assert_ptr_eq(pcpu_heap_realloc(NULL, object, 800), object);
}

TEST(a_large_object_grows_and_shrinks_where_it_is)
{
    struct pcpu_heap *heap = HEAP(.name = "in place");
    struct rng rng = rng_start(0);
    struct object object = object_make(heap, 3 * MIB, &rng), next;
    char *start = object.start;

    skip_under_asan();
    object_resize(&object, 6 * MIB, &rng); /* A first range has room for two. */
    ck_assert_ptr_eq(object.start, start);
    object_resize(&object, 2 * MIB, &rng);
    ck_assert_ptr_eq(object.start, start);
    next = object_make(heap, MIB, &rng);
    ck_assert_ptr_eq(next.start, start + 2 * MIB);
    object_resize(&object, 2 * MIB + 1, &rng);
    ck_assert_ptr_ne(object.start, start);
    object_free(&next);
    object_free(&object);
    finish(heap);
}

/* A copy would touch every page. */
TEST(a_huge_object_moves_without_a_copy)
{
    struct rng rng = rng_start(0);
    struct object object;
    char *start, *end;

    /* With 16K pages, two transparent huge pages would fill as much as a copy does. */
    (void)prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0);
    object = object_make(NULL, 4 * LARGE_MAX, &rng);
    start = object.start;
    end = start + object.size;
    /* Whether or not this one succeeds, something is in the way afterwards. */
    (void)mmap(end, page_bytes(), PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    require(is_mapped(end));
    object_resize(&object, 16 * LARGE_MAX, &rng);
    ck_assert_ptr_ne(object.start, start);
    ck_assert(!is_mapped(start));
    ck_assert_uint_lt(resident_pages(object.start, object.size) * page_bytes(), 2 * LARGE_MAX);

    start = object.start;
    object_resize(&object, 2 * LARGE_MAX, &rng);
    ck_assert_ptr_eq(object.start, start);
    ck_assert(!is_mapped(start + object.size));
    object_free(&object);
    finish(NULL);
}

TEST(an_object_stays_in_its_own_heap)
{
    struct pcpu_heap *own = HEAP(.name = "own"), *other = HEAP(.name = "other");
    void *object = pcpu_heap_realloc(own, NULL, 1);

    for (size_t size = 100; size < 8 * LARGE_MAX; size *= 100)
        object = pcpu_heap_realloc(other, object, size);
    ck_assert_uint_eq(stats_of(own).nr_cur_alloc, 1);
    ck_assert_uint_eq(stats_of(other).nr_alloc, 0);
}

TEST(at_the_limit_growth_fails_and_shrinking_does_not)
{
    static const size_t limits[] = {MIB, 2 * LARGE_MAX};
    struct rng rng = rng_start(0);

    for (size_t i = 0; i < COUNT_OF(limits); i++) {
        struct pcpu_heap *heap = HEAP(.max_bytes = limits[i]);
        struct object object = object_make(heap, limits[i], &rng);

        require_error(pcpu_heap_realloc(heap, object.start, limits[i] + 1), NULL, ENOMEM);
        object_resize(&object, 100, &rng);
        object_free(&object);
        finish(heap);
    }
}

/* There is no room for a copy, and a freed object keeps its span while it is cached. */
TEST_LOOP(cached_objects_do_not_stop_growth_to_the_limit, 2)
{
    size_t limit = _i ? 3 * LARGE_MAX : MIB;
    struct pcpu_heap *heap = HEAP(.max_bytes = limit);
    void *object = pcpu_heap_alloc(heap, limit / 2);

    if (!_i)
        skip_under_asan();
    pcpu_heap_free(pcpu_heap_alloc(heap, 100));
    errno = EDOM;
    object = pcpu_heap_realloc(heap, object, limit);
    require(object && errno == EDOM && pcpu_heap_usable_size(object) == limit);
    pcpu_heap_free(object);
    finish(heap);
}
