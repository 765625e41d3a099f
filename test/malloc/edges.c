/* Each C entry point, and glibc's behaviour at its edges. */
#include "malloc/heap.h"

#include <malloc.h>

void cfree(void *object);
void free_sized(void *object, size_t size);
void free_aligned_sized(void *object, size_t align, size_t size);

/* Small, medium, large and huge. */
static const size_t sizes[] = {1, 16, 17, 1000, 5000, 40 * KIB, 300 * KIB, 3 * MIB, 20 * MIB};
static volatile size_t too_large[] = {SIZE_MAX, SIZE_MAX - 15, SIZE_MAX - 70000, SIZE_MAX / 2 + 1};

/* Requires an aligned object, and writes to both ends of what it says is usable. */
static void *usable(void *object, size_t size, size_t align)
{
    size_t bytes = malloc_usable_size(object);

    require(object && (uintptr_t)object % align == 0 && (uintptr_t)object % 16 == 0);
    require(bytes >= size && bytes == pcpu_heap_usable_size(object));
    ((char *)object)[0] = ((char *)object)[bytes - 1] = 1;
    return object;
}

TEST(malloc_and_libc_use_the_default_heap_of_libpcpu)
{
    uint64_t before = live_objects();
    void *by_malloc = malloc(100), *by_libc = strdup("text"), *by_pcpu = pcpu_heap_alloc(NULL, 9);

    require(live_objects() == before + 3);
    pcpu_heap_free(by_malloc);
    pcpu_heap_free(by_libc);
    free(by_pcpu);
    require(live_objects() == before);
}

TEST(free_and_realloc_accept_objects_of_other_heaps)
{
    struct pcpu_heap *heap = pcpu_heap_create(&(struct pcpu_heap_attr){.robust = true});

    for (size_t i = 0; i < COUNT_OF(sizes); i++)
        free(usable(realloc(pcpu_heap_alloc(heap, sizes[i]), 2 * sizes[i]), 2 * sizes[i], 16));
    require(pcpu_heap_destroy(heap) == 0);
}

TEST_LOOP(every_allocator_pairs_with_every_free, COUNT_OF(sizes))
{
    size_t size = sizes[_i], page = page_bytes();
    uint64_t before = live_objects();

    errno = EDOM;
    free(usable(malloc(size), size, 16));
    cfree(usable(calloc(1, size), size, 16));
    free_sized(usable(realloc(NULL, size), size, 16), size);
    free_sized(usable(reallocarray(NULL, size, 2), 2 * size, 16), 2 * size);
    free(usable(valloc(size), size, page));
    free(usable(pvalloc(size), (size + page - 1) / page * page, page));
    for (size_t align = sizeof(void *); align <= 64 * MIB; align *= 2) {
        void *object = NULL;

        require(posix_memalign(&object, align, size) == 0);
        free(usable(object, size, align));
        free_aligned_sized(usable(aligned_alloc(align, size), size, align), align, size);
        free(usable(memalign(align, size), size, align));
    }
    require(errno == EDOM);
    require(live_objects() == before);
}

// NOLINTBEGIN(clang-analyzer-optin.portability.UnixAPI): size 0 is the subject
TEST(size_zero_gives_distinct_objects)
{
    void *objects[] = {
        malloc(0), calloc(0, 8), calloc(8, 0),         realloc(NULL, 0),         memalign(64, 0),
        valloc(0), pvalloc(0),   aligned_alloc(64, 0), reallocarray(NULL, 0, 0), NULL};

    require(posix_memalign(&objects[COUNT_OF(objects) - 1], 64, 0) == 0);
    for (size_t i = 0; i < COUNT_OF(objects); i++)
        for (size_t other = 0; other <= i; other++)
            require(objects[i] && (other == i || objects[other] != objects[i]));
    for (size_t i = 0; i < COUNT_OF(objects); i++)
        free(objects[i]);
}

TEST(resizing_to_zero_frees)
{
    uint64_t before = live_objects();

    require_error(realloc(malloc(10), 0), NULL, 0);
    require_error(reallocarray(malloc(10), 0, 5), NULL, 0);
    require(live_objects() == before);
}
// NOLINTEND(clang-analyzer-optin.portability.UnixAPI)

TEST(null_is_no_object)
{
    errno = EDOM;
    free(NULL);
    cfree(NULL);
    free_sized(NULL, 0);
    free_aligned_sized(NULL, 64, 0);
    require(malloc_usable_size(NULL) == 0 && errno == EDOM);
}

TEST_LOOP(a_size_too_large_gives_enomem_and_loses_nothing, COUNT_OF(too_large))
{
    size_t size = too_large[_i];
    char *object = strdup("kept");
    void *untouched = object;

    require_error(malloc(size), NULL, ENOMEM);
    require_error(calloc(1, size), NULL, ENOMEM);
    require_error(calloc(size, 2), NULL, ENOMEM);
    require_error(realloc(object, size), NULL, ENOMEM);
    require_error(reallocarray(object, size, 2), NULL, ENOMEM);
    require_error(aligned_alloc(MIB, size), NULL, ENOMEM);
    require_error(memalign(size / 2, size), NULL, ENOMEM);
    require_error(valloc(size), NULL, ENOMEM);
    require_error(pvalloc(size), NULL, ENOMEM);
    require_error(posix_memalign(&untouched, 64, size), ENOMEM, 0);
    require(untouched == object && strcmp(object, "kept") == 0);
    free(object);
}

TEST(each_aligned_function_has_its_own_rule)
{
    /* Volatile, since clang 14 crashes on such an alignment if it can see it. */
    static volatile size_t bad[] = {0, 3, 24, 4097, SIZE_MAX};
    void *untouched = NULL;

    for (size_t i = 0; i < COUNT_OF(bad); i++) {
        require_error(aligned_alloc(bad[i], 48), NULL, EINVAL);
        require_error(posix_memalign(&untouched, bad[i], 48), EINVAL, 0);
    }
    require_error(posix_memalign(&untouched, sizeof(void *) / 2, 48), EINVAL, 0);
    require(!untouched);
    free(usable(aligned_alloc(1, 3), 3, 1));
    free(usable(memalign(bad[0], 48), 48, 16));
    free(usable(memalign(bad[3], 48), 48, 8192));
    require_error(memalign(bad[4], 48), NULL, EINVAL);
}

TEST_LOOP(calloc_clears_what_was_used, COUNT_OF(sizes) - 1)
{
    for (int round = 0; round < 3; round++) {
        void *object = calloc(sizes[_i], 1);

        require(object && is_filled(object, 0, sizes[_i]));
        free(memset(object, 0xff, sizes[_i]));
    }
}

TEST(realloc_keeps_the_contents)
{
    struct rng rng = rng_start(0);
    size_t kept = 0;
    void *object = NULL;

    for (int round = 1; round <= 100; round++) {
        size_t size = rng_between(&rng, 1, sizes[rng_below(&rng, COUNT_OF(sizes) - 1)]);
        void *moved = realloc(object, size);

        require(moved && is_filled(moved, round - 1, size < kept ? size : kept));
        object = memset(moved, round, kept = size);
    }
    free(object);
}

TEST(malloc_trim_says_whether_it_released_memory)
{
    static void *objects[200];

    pin(0);
    for (size_t i = 0; i < COUNT_OF(objects); i++)
        objects[i] = memset(usable(malloc(3000), 3000, 16), 1, 3000);
    for (size_t i = 0; i < COUNT_OF(objects); i++)
        free(objects[i]);
    require(malloc_trim(0) == 1);
    require(malloc_trim(0) == 0);
    require(resident_pages(objects[COUNT_OF(objects) / 2], 1) == 0);
}
