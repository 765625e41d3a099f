/* Objects of every size and alignment. */
#include "heap/fixture.h"

TEST_LOOP(size_classes_fit_and_waste_little, 2)
{
    struct pcpu_heap *heap = either_heap(_i);
    size_t previous = 0;

    /* Every multiple of 16, and the size after it. */
    for (size_t size = 0; size <= SMALL_MAX; size += size % 16 ? 15 : 1) {
        void *object = pcpu_heap_alloc(heap, size);
        size_t usable = pcpu_heap_usable_size(object);

        require((uintptr_t)object % 16 == 0);
        require_msg(usable >= size && usable >= previous && usable <= size + size / 4 + 16,
                    "%zu bytes for %zu", usable, size);
        previous = usable;
        pcpu_heap_free(object);
        if (UNDER_SANITIZER && size > 4 * KIB)
            size += 1008;
    }
    finish(heap);
}

TEST_LOOP(all_the_usable_bytes_of_each_class_are_the_callers, 2)
{
    struct pcpu_heap *heap = either_heap(_i);
    static char *objects[2100];

    for (size_t size = 1, usable = 0; size <= 2 * SMALL_MAX; size = usable + 1) {
        size_t count = 3 + 32 * KIB / (size + 15); /* more than a span's, if they are small */

        for (size_t i = 0; i < count; i++) {
            objects[i] = pcpu_heap_alloc(heap, size);
            usable = pcpu_heap_usable_size(objects[i]);
            memset(objects[i], (int)i, usable);
        }
        for (size_t i = 0; i < count; i++) {
            require(is_filled(objects[i], (int)i, usable));
            pcpu_heap_free(objects[i]);
        }
    }
    finish(heap);
}

TEST(objects_have_no_header)
{
    struct pcpu_heap *heap = HEAP(.cache_bytes = 1);

    for (size_t i = 0; i < 128 * KIB / 16; i++)
        require(pcpu_heap_alloc(heap, 16));
    ck_assert_uint_eq(stats_of(heap).occupied_pages * page_bytes(), 128 * KIB);
}

TEST_LOOP(size_zero_gives_distinct_objects, 2)
{
    struct pcpu_heap *heap = either_heap(_i);
    void *objects[] = {
        pcpu_heap_alloc(heap, 0),
        pcpu_heap_calloc(heap, 0, SIZE_MAX),
        pcpu_heap_calloc(heap, SIZE_MAX, 0),
        pcpu_heap_realloc(heap, NULL, 0),
        pcpu_heap_alloc_aligned(heap, 0, 64),
        pcpu_heap_alloc_aligned(heap, 0, MIB),
        pcpu_heap_alloc_aligned(heap, 0, 4 * LARGE_MAX),
    };

    for (size_t i = 0; i < COUNT_OF(objects); i++) {
        require(objects[i]);
        for (size_t j = 0; j < i; j++)
            require(objects[i] != objects[j]);
    }
    for (size_t i = 0; i < COUNT_OF(objects); i++)
        pcpu_heap_free(objects[i]);
    pcpu_heap_free(NULL);
    ck_assert_uint_eq(pcpu_heap_usable_size(NULL), 0);
    finish(heap);
}

TEST_LOOP(any_power_of_two_aligns, 2)
{
    static const size_t sizes[] = {1, 48, 5000, SMALL_MAX - 1, SMALL_MAX + 1, LARGE_MAX + 1};
    struct pcpu_heap *heap = either_heap(_i);
    struct rng rng = rng_start(0);

    for (size_t align = 1; align <= 256 * MIB; align *= 2) {
        struct object objects[2 * COUNT_OF(sizes)];

        for (size_t i = 0; i < COUNT_OF(objects); i++) {
            size_t size = sizes[i / 2];

            objects[i] = object_fill(pcpu_heap_alloc_aligned(heap, size, align), size, &rng);
            require_msg((uintptr_t)objects[i].start % align == 0, "%zu at %zu", size, align);
        }
        for (size_t i = 0; i < COUNT_OF(objects); i++)
            object_free(&objects[i]);
    }
    require_error(pcpu_heap_alloc_aligned(heap, 8, 0), NULL, EINVAL);
    require_error(pcpu_heap_alloc_aligned(heap, 8, 48), NULL, EINVAL);
    require_error(pcpu_heap_alloc_aligned(heap, 8, SIZE_MAX), NULL, EINVAL);
    finish(heap);
}

TEST_LOOP(impossible_sizes_give_enomem, 2)
{
    static const size_t sizes[] = {
        SIZE_MAX,         SIZE_MAX - 15, SIZE_MAX - 4096, SIZE_MAX - LARGE_MAX,
        SIZE_MAX / 2 + 1, SIZE_MAX / 2,  SIZE_MAX / 4,    SIZE_MAX / 16,
    };
    struct pcpu_heap *heap = either_heap(_i);
    struct rng rng = rng_start(0);
    struct object objects[] = {
        object_make(heap, 100, &rng),
        object_make(heap, MIB, &rng),
        object_make(heap, 2 * LARGE_MAX, &rng),
    };

    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        require_error(pcpu_heap_alloc(heap, sizes[i]), NULL, ENOMEM);
        require_error(pcpu_heap_calloc(heap, 1, sizes[i]), NULL, ENOMEM);
        require_error(pcpu_heap_calloc(heap, sizes[i], 32), NULL, ENOMEM);
        require_error(pcpu_heap_alloc_aligned(heap, sizes[i], 64 * MIB), NULL, ENOMEM);
        require_error(pcpu_heap_alloc_aligned(heap, 1, (SIZE_MAX / 2 + 1) >> i % 4), NULL, ENOMEM);
        for (size_t j = 0; j < COUNT_OF(objects); j++)
            require_error(pcpu_heap_realloc(heap, objects[j].start, sizes[i]), NULL, ENOMEM);
    }
    for (size_t j = 0; j < COUNT_OF(objects); j++)
        object_free(&objects[j]);
    finish(heap);
}

static const struct pcpu_heap_attr attrs[] = {
    {0},
    {.reserve_bytes = SIZE_MAX},
    {.reserve_bytes = 1},
    {.robust = true},
};

/* Sizes vary, so each object lands on memory that objects of other sizes wrote. */
TEST_LOOP(calloc_clears_recycled_memory, COUNT_OF(attrs))
{
    struct pcpu_heap *heap = heap_with(attrs[_i]);
    struct rng rng = rng_start(_i);
    char *objects[8] = {0};

    for (int step = 0; step < 200; step++) {
        size_t slot = rng_below(&rng, COUNT_OF(objects)), size = any_size(&rng, 19);

        pcpu_heap_free(objects[slot]);
        objects[slot] = pcpu_heap_calloc(heap, size, 1);
        require_msg(is_filled(objects[slot], 0, size), "%zu bytes are not zero", size);
        memset(objects[slot], 0xff, pcpu_heap_usable_size(objects[slot]));
    }
    for (size_t slot = 0; slot < COUNT_OF(objects); slot++)
        pcpu_heap_free(objects[slot]);
    finish(heap);
}

TEST(calloc_leaves_new_pages_untouched)
{
    for (size_t size = 2 * SMALL_MAX; size <= 4 * LARGE_MAX; size *= 4) {
        char *object = pcpu_heap_calloc(NULL, size / 8, 8);

        ck_assert_uint_eq(resident_pages(object, size), 0);
        ck_assert(!object[0] && !object[size - 1]);
    }
}

TEST_LOOP(random_calls_keep_every_object_intact, 2)
{
    struct pcpu_heap *heap = either_heap(_i);
    struct rng rng = rng_start(_i);
    static struct object objects[300];

    for (int step = 0; step < 6000; step++) {
        struct object *object = &objects[rng_below(&rng, COUNT_OF(objects))];
        size_t size = any_size(&rng, step % 64 ? 18 : UNDER_SANITIZER ? 21 : 25);
        size_t align = (size_t)1 << rng_below(&rng, 18);

        if (!object->start && step % 4)
            *object = object_make(heap, size, &rng);
        else if (!object->start)
            *object = object_fill(pcpu_heap_alloc_aligned(heap, size, align), size, &rng);
        else if (step % 3)
            object_free(object);
        else
            object_resize(object, size, &rng);
        if (step % 100 == 0)
            require(pcpu_heap_check(heap) == 0);
        if (step % 1500 == 0)
            pcpu_heap_trim(heap);
    }
    for (size_t i = 0; i < COUNT_OF(objects); i++)
        object_free(&objects[i]);
    finish(heap);
}

static void free_neighbours_twice(void *context)
{
    void **objects = context;

    pcpu_heap_free(objects[3]);
    pcpu_heap_trim(NULL);
    for (int i = 0; i < 8; i++)
        pcpu_heap_free(objects[i]);
    pcpu_heap_trim(NULL);
}

TEST_LOOP(a_double_free_among_neighbours_is_named_when_it_reaches_its_span, 2)
{
    void *objects[8], *survivor = pcpu_heap_alloc(NULL, 48);

    if (UNDER_SANITIZER)
        test_skip("the sanitizer would report it first");
    for (int i = 0; i < 8; i++)
        objects[_i ? i : 7 - i] = pcpu_heap_alloc(NULL, 48);
    expect_abort(free_neighbours_twice, objects, "*double free*%p*", objects[3]);
    pcpu_heap_free(survivor);
}
