/* A trim releases the free pages inside spans. */
#include "heap/fixture.h"

static char *objects[4096];

static bool page_holds_a_survivor(const char *page, size_t size, size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (objects[i] && objects[i] < page + page_bytes() && objects[i] + size > page)
            return true;
    return false;
}

TEST_LOOP(only_the_pages_of_survivors_stay, 4)
{
    static char *freed[COUNT_OF(objects)];
    size_t size = (size_t[]){256, 1280, 4096, 20 * KIB}[_i], count = MIB / size;
    struct pcpu_heap *heap = HEAP(.name = "trimmed");
    struct rng rng = rng_start(_i);

    if (page_bytes() > 4 * KIB)
        test_skip("the smaller spans are one page");
    for (size_t i = 0; i < count; i++)
        objects[i] = memset(pcpu_heap_alloc(heap, size), 7, size);
    for (size_t i = 0; i < count; i++)
        if (rng_below(&rng, 16)) {
            pcpu_heap_free(freed[i] = objects[i]);
            objects[i] = NULL;
        }
    require(pcpu_heap_trim(heap) > 0);
    require(pcpu_heap_trim(heap) == 0);
    for (size_t i = 0; i < count; i++) {
        const char *page = freed[i] ? freed[i] - (uintptr_t)freed[i] % page_bytes() : NULL;

        if (page)
            require(resident_pages(page, 1) == page_holds_a_survivor(page, size, count));
        else
            require(is_filled(objects[i], 7, size));
    }
    for (size_t i = 0; i < count; i++)
        pcpu_heap_free(objects[i]);
    finish(heap);
}

TEST(a_page_that_is_used_again_goes_back_again)
{
    struct pcpu_heap *heap = HEAP(.name = "trimmed");
    void *survivor = pcpu_heap_alloc(heap, 16 * KIB);

    if (page_bytes() > 16 * KIB)
        test_skip("an object is less than a page");
    for (int round = 0; round < 2; round++) {
        void *object = memset(pcpu_heap_alloc(heap, 16 * KIB), 1, 16 * KIB);

        pcpu_heap_free(object);
        require(pcpu_heap_trim(heap) >= 16 * KIB && !resident_pages(object, 16 * KIB));
    }
    pcpu_heap_free(survivor);
    finish(heap);
}

static void churn(void *heap, int index)
{
    struct rng rng = rng_start(index);
    struct object own[8] = {0};

    while (!threads_stopping()) {
        struct object *object = &own[rng_below(&rng, COUNT_OF(own))];

        object_free(object);
        *object = object_make(heap, 32 * KIB, &rng);
    }
    for (size_t i = 0; i < COUNT_OF(own); i++)
        object_free(&own[i]);
}

TEST(a_trim_beside_other_threads_harms_no_object)
{
    struct pcpu_heap *heap = HEAP(.cache_bytes = 1);
    struct threads *threads = threads_start(2, churn, heap);

    for (uint64_t end = now_ns() + 200 * 1000 * 1000; now_ns() < end;)
        pcpu_heap_trim(heap);
    threads_join(threads);
    finish(heap);
}
