/* Takes every path of allocation and free, and announces each result by a probe of its own. */
#include <pcpu/pcpu.h>
#include <stdlib.h>
#include <sys/sdt.h>

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))

static void *got(void *object)
{
    STAP_PROBE1(subject, got, object); /* NOLINT(bugprone-sizeof-expression) */
    return object;
}

static void use_pool(void)
{
    static const size_t sizes[] = {8, 1000, 100000};
    static const char value[100000] = {1};
    struct pcpu_pool *pool = pcpu_pool_create(&(struct pcpu_pool_attr){.name = "a pool"});
    void *objects[2];

    for (size_t i = 0; i < 3 * COUNT_OF(sizes); i++) {
        pcpu_free(got(pcpu_pool_alloc(pool, sizes[i / 3], 0)));
        pcpu_free(got(pcpu_pool_alloc_init(pool, sizes[i / 3], 0, value)));
    }
    if (pcpu_pool_alloc_bulk(pool, 8, 0, NULL, objects, 2) && got(objects[0]) && got(objects[1]))
        pcpu_free_bulk(objects, 2);
    got(pcpu_pool_alloc(pool, (size_t)1 << 30, 0));
    pcpu_pool_trim(pool);
}

static void use_cache(void)
{
    struct pcpu_cache *cache =
        pcpu_cache_create_attr(&(struct pcpu_cache_attr){.name = "a cache", .size = 48});
    void *objects[2];

    for (int i = 0; i < 3; i++)
        pcpu_cache_free(cache, got(pcpu_cache_alloc(cache)));
    if (pcpu_cache_alloc_bulk(cache, objects, 2) && got(objects[0]) && got(objects[1]))
        pcpu_cache_free_bulk(cache, objects, 2);
    pcpu_cache_drain(cache);
}

static void use_heap(void)
{
    static const size_t sizes[] = {24, 200000, 20000000};
    struct pcpu_heap *heap = pcpu_heap_create(&(struct pcpu_heap_attr){.name = "a heap"});

    for (size_t i = 0; i < 3 * COUNT_OF(sizes); i++) {
        void *object = got(pcpu_heap_calloc(heap, 1, sizes[i / 3]));

        pcpu_heap_free(got(pcpu_heap_realloc(heap, object, sizes[i / 3] + i % 3 * 5000)));
    }
    got(pcpu_heap_alloc(heap, SIZE_MAX));
    pcpu_heap_trim(heap);
}

int main(int argc, char **argv)
{
    (void)argv;
    STAP_PROBE(subject, start);
    use_pool();
    use_cache();
    use_heap();
    for (int i = 0; argc > 1 && i < 3; i++)
        free(got(malloc(40)));
    return 0;
}
