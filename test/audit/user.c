/*
 * A program for a memory checker to watch. It has several ways to use an object after its free.
 * With no argument it goes through the steps of each, less the mistake, and prints their names.
 * With a name it makes that mistake.
 */
#include <pcpu/pcpu.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static bool mistaken;

/* The checker's report names one of these functions. */
__attribute__((noinline)) static void use_after_free(volatile char *address)
{
    if (mistaken)
        *address = 1;
}

__attribute__((noinline)) static void use_after_free_by_add(int64_t *word)
{
    if (mistaken)
        pcpu_add(word, 1);
    __asm__(""); /* no tail call */
}

__attribute__((noinline)) static void use_after_free_on_cpu(char *object, int cpu)
{
    if (mistaken)
        *(volatile char *)pcpu_ptr(object, cpu) = 1;
}

static void *filled(void *object, size_t size)
{
    if (!object)
        abort();
    return memset(object, 1, size);
}

static void pool_object(size_t size, const void *value, int cpu)
{
    struct pcpu_pool *pool = pcpu_pool_create(&(struct pcpu_pool_attr){.nr_cpus = 4});

    for (int round = 0; round < 4; round++) {
        char *object =
            value ? pcpu_pool_alloc_init(pool, size, 8, value) : pcpu_pool_alloc(pool, size, 8);
        char *copy = filled(pcpu_ptr(object, cpu), size);

        pcpu_free(object);
        if (round == 3)
            use_after_free(copy + size - 1);
    }
    pcpu_pool_destroy(pool);
}

static void zeroed(void)
{
    pool_object(8, NULL, 0);
}

static void other_cpu(void)
{
    pool_object(5000, NULL, 3);
}

static void with_value(void)
{
    pool_object(16, "an initial value", 2);
}

static void operation(void)
{
    int64_t *word = pcpu_new(int64_t);

    pcpu_add(word, 1);
    pcpu_free(word);
    use_after_free_by_add(word);
}

static void late_cpu(void)
{
    struct pcpu_pool *pool = pcpu_pool_create(&(struct pcpu_pool_attr){.nr_cpus = 1000});
    char *object = pcpu_pool_alloc(pool, 8, 0);

    pcpu_free(object);
    use_after_free_on_cpu(object, 999);
    pcpu_pool_destroy(pool);
}

static void cache_object(void)
{
    struct pcpu_cache *cache = pcpu_cache_create("watched", 40, 0, 0);

    for (int round = 0; round < 2; round++) {
        char *object = filled(pcpu_cache_alloc(cache), 40);

        pcpu_cache_free(cache, object);
        use_after_free(object);
    }
    pcpu_cache_destroy(cache);
}

static void heap_object(size_t size, bool trim)
{
    void *anchor = pcpu_heap_alloc(NULL, 1);

    for (int round = 0; round < 2; round++) {
        char *object = filled(pcpu_heap_calloc(NULL, size, 1), size);

        pcpu_heap_free(object);
        if (trim)
            pcpu_heap_trim(NULL);
        use_after_free(object + size / 2);
    }
    pcpu_heap_free(anchor);
}

static void small(void)
{
    heap_object(100, false);
}

static void large(void)
{
    heap_object(300000, false);
}

static void trimmed(void)
{
    heap_object(300000, true);
}

static void reallocated(void)
{
    char *object = filled(pcpu_heap_alloc(NULL, 100), 100);
    char *moved = filled(pcpu_heap_realloc(NULL, object, 1000), 1000);

    use_after_free(object);
    pcpu_heap_free(moved);
}

/* Another object of the same size is allocated between the free and the stale add. */
static void reused(void)
{
    int64_t *word = pcpu_new(int64_t), *next;

    pcpu_free(word);
    next = pcpu_new(int64_t);
    use_after_free_by_add(word);
    pcpu_free(next);
}

static void past_buckets(void)
{
    int64_t *buckets = pcpu_alloc(8 * sizeof(int64_t), 0),
            *next = pcpu_alloc(8 * sizeof(int64_t), 0);

    pcpu_add(&buckets[7], 1);
    use_after_free_by_add(&buckets[8]);
    pcpu_free(buckets);
    pcpu_free(next);
}

__attribute__((noinline)) static void use_after_free_of_counter(struct pcpu_counter *counter)
{
    if (mistaken)
        pcpu_counter_add(counter, 1);
    __asm__(""); /* no tail call */
}

static void stale_counter(void)
{
    struct pcpu_counter *counter = pcpu_counter_create(), *next;

    pcpu_counter_add(counter, 1);
    pcpu_counter_destroy(counter);
    next = pcpu_counter_create();
    use_after_free_of_counter(counter);
    pcpu_counter_destroy(next);
}

static void past_heap_object(void)
{
    char *object = filled(pcpu_heap_alloc(NULL, 64), 64), *next = pcpu_heap_alloc(NULL, 64);

    use_after_free(object + 64);
    pcpu_heap_free(object);
    pcpu_heap_free(next);
}

static const struct {
    const char *name;
    void (*run)(void);
} ways[] = {
    {"zeroed", zeroed},         {"other-cpu", other_cpu},
    {"with-value", with_value}, {"operation", operation},
    {"late-cpu", late_cpu},     {"cache", cache_object},
    {"small", small},           {"large", large},
    {"trimmed", trimmed},       {"reallocated", reallocated},
    {"reused", reused},         {"past-buckets", past_buckets},
    {"counter", stale_counter}, {"past-heap", past_heap_object},
};

/* Not a leak: the only pointers to these objects are in the library's memory. */
__attribute__((noinline)) static void keep_objects(void)
{
    struct pcpu_pool *pool = pcpu_pool_create(&(struct pcpu_pool_attr){.nr_cpus = 8});
    void **late = pcpu_pool_alloc(pool, sizeof(void *), 0);

    *pcpu_ptr(late, 7) = malloc(5); /* No later call of the library uses this pool. */
    *pcpu_new(void *) = malloc(1);
    *(void **)pcpu_cache_alloc(pcpu_cache_create("keeper", sizeof(void *), 0, 0)) = malloc(2);
    *(void **)pcpu_heap_alloc(NULL, sizeof(void *)) = malloc(3);
    *(void **)pcpu_heap_alloc(NULL, 2 * PCPU_MAX_STRIDE) = malloc(4);
}

int main(int argc, char **argv)
{
    mistaken = argc > 1;
    if (!mistaken)
        keep_objects();
    for (size_t i = 0; i < sizeof(ways) / sizeof(*ways); i++) {
        if (!mistaken || strcmp(argv[1], ways[i].name) == 0) {
            ways[i].run();
            (void)puts(ways[i].name);
        }
    }
    return 0;
}
