/* A user of the first release's interface, in the language that C and C++ share. See client.h. */
#include "client.h"

#include <errno.h>
#include <rseq/mempool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define EXPECT(condition) ((condition) ? (void)0 : fail(__LINE__, #condition))
#define STRIDE ((size_t)1 << 20)

struct record {
    int64_t id;
    int32_t parts[2];
};

PCPU_DEFINE(int64_t, static_word, 0);
PCPU_DEFINE(struct record, static_record, {41, {42, 43}});

__attribute__((noreturn)) static void fail(int line, const char *condition)
{
    (void)fprintf(stderr, "%s:%d: %s does not hold\n", __FILE__, line, condition);
    abort();
}

static void check_accessors(void)
{
    const struct record initial = {7, {8, 9}};
    struct record *zeroed = pcpu_new(struct record);
    struct record *object = (struct record *)pcpu_alloc_init(sizeof(initial), 0, &initial);
    int last = pcpu_nr_cpus() - 1, here = pcpu_this_cpu(), visited = 0;

    EXPECT(zeroed && object && pcpu_size(object) == sizeof(initial));
    EXPECT(pcpu_peek(object, last)->parts[1] == 9 && pcpu_peek(zeroed, last)->id == 0);
    for (int cpu = 0; cpu <= last; cpu++) {
        EXPECT(pcpu_ptr(object, cpu)->id == 7 && pcpu_ptr(object->parts, cpu)[1] == 9);
        EXPECT((uintptr_t)pcpu_ptr(object, cpu) == (uintptr_t)object + cpu * PCPU_DEFAULT_STRIDE);
        pcpu_ptr_stride(object, cpu, PCPU_DEFAULT_STRIDE)->id = 100 + cpu;
    }
    pcpu_for_each_active(object, cpu) {
        EXPECT(cpu == visited && pcpu_peek(object, cpu)->id == 100 + cpu);
        visited++;
    }
    EXPECT(visited == last + 1);
    EXPECT(pcpu_this_ptr(object)->id == 100 + here && pcpu_populated(object, here) == 1);
    pcpu_free(object);
    pcpu_free(zeroed);
}

/* A CPU that inline code has written must be active, or a later object would inherit the value. */
static void check_activation(void)
{
    struct pcpu_pool_attr attr;

    memset(&attr, 0, sizeof(attr));
    attr.nr_cpus = 64;
    attr.stride = STRIDE;
    struct pcpu_pool *pool = pcpu_pool_create(&attr);
    EXPECT(pool);
    for (int round = 0; round < 1000; round++) {
        int64_t *word = (int64_t *)pcpu_pool_alloc(pool, sizeof(*word), 0);

        EXPECT(word && *pcpu_ptr(word, 62) == 0 && *pcpu_ptr_stride(word, 63, STRIDE) == 0);
        *pcpu_ptr(word, 62) = 5;
        *pcpu_ptr_stride(word, 63, STRIDE) = 6;
        EXPECT(pcpu_sum(word) == 11);
        pcpu_free(word);
    }
    EXPECT(pcpu_pool_check(pool) == 0 && pcpu_pool_destroy(pool) == 0);
}

static void check_operations(void)
{
    int64_t *word = pcpu_new(int64_t), expected = 1;
    struct pcpu_counter *counter = pcpu_counter_create();

    EXPECT(word && counter);
    pcpu_add(word, 50);
    pcpu_add(word, -8);
    EXPECT(!pcpu_compare_store(word, &expected, 9) && expected == 42);
    EXPECT(pcpu_compare_store(word, &expected, INT64_MAX) && *pcpu_this_ptr(word) == INT64_MAX);
    pcpu_add(word, 1);
    EXPECT(pcpu_sum(word) == INT64_MIN);
    pcpu_counter_add(counter, (int64_t)1 << 40);
    pcpu_counter_add(counter, -1);
    EXPECT(pcpu_counter_sum(counter) == ((int64_t)1 << 40) - 1);
    pcpu_counter_destroy(counter);
    pcpu_free(word);
}

static void check_stack(void)
{
    struct pcpu_stack *stack = pcpu_new(struct pcpu_stack);
    struct pcpu_stack_node nodes[3], *list;

    EXPECT(stack && !pcpu_stack_pop(stack));
    for (int i = 0; i < 3; i++)
        pcpu_stack_push(stack, &nodes[i]);
    EXPECT(pcpu_stack_pop(stack) == &nodes[2]);
    list = pcpu_stack_take_all(stack);
    EXPECT(list == &nodes[1] && list->next == &nodes[0] && !nodes[0].next);
    pcpu_stack_push(stack, &nodes[2]);
    EXPECT(pcpu_stack_drain(stack, &list) == 0 && list == &nodes[2] && !list->next);
    EXPECT(!pcpu_stack_pop(stack));
    pcpu_free(stack);
}

static void check_static_variables(void)
{
    EXPECT(pcpu_sum(pcpu_var(static_word)) == 0);
    pcpu_add(pcpu_var(static_word), 3);
    EXPECT(pcpu_sum(pcpu_var(static_word)) == 3);
    for (int cpu = 0; cpu < pcpu_nr_cpus(); cpu++) {
        struct record *copy = pcpu_ptr(pcpu_var(static_record), cpu);

        EXPECT(copy->id == 41 && copy->parts[0] == 42 && copy->parts[1] == 43);
        copy->id = cpu;
    }
}

struct calls {
    int inits;
    size_t mapped_bytes;
};

static int count_init(void *context, void *stride, size_t bytes, int cpu)
{
    struct calls *calls = (struct calls *)context;

    EXPECT(stride && bytes && cpu == calls->inits);
    calls->inits++;
    return 0;
}

static void *map_hook(size_t bytes, void *context)
{
    void *address = mmap(NULL, bytes, PROT_READ | PROT_WRITE,
                         MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);

    EXPECT(address != MAP_FAILED);
    ((struct calls *)context)->mapped_bytes += bytes;
    return address;
}

static void unmap_hook(void *address, size_t bytes, void *context)
{
    EXPECT(munmap(address, bytes) == 0);
    ((struct calls *)context)->mapped_bytes -= bytes;
}

static void check_pool_attr_and_stats(void)
{
    struct calls calls = {0, 0};
    struct pcpu_pool_attr attr;
    struct {
        struct pcpu_stats stats;
        uint64_t after;
    } out;
    void *objects[10];

    memset(&attr, 0, sizeof(attr));
    attr.name = "released";
    attr.nr_cpus = 3;
    attr.stride = STRIDE;
    attr.max_ranges = 1;
    attr.populate = PCPU_POPULATE_COW_ZERO;
    attr.no_guard_page = true;
    attr.init = count_init;
    attr.init_context = &calls;
    attr.hooks.map = map_hook;
    attr.hooks.unmap = unmap_hook;
    attr.hooks.context = &calls;
    struct pcpu_pool *pool = pcpu_pool_create(&attr);
    EXPECT(pool && pcpu_pool_alloc_bulk(pool, 24, 0, NULL, objects, 10) == 10);
    EXPECT(calls.inits == 3 && calls.mapped_bytes >= 3 * STRIDE);
    EXPECT(!pcpu_pool_alloc(pool, STRIDE, 0) && errno == ENOMEM);
    pcpu_free_bulk(objects, 4);

    memset(&out, 0xff, sizeof(out));
    EXPECT(pcpu_pool_stats(pool, &out.stats) == 0 && out.after == UINT64_MAX);
    EXPECT(out.stats.unit_size == STRIDE && out.stats.dyn_size == STRIDE);
    EXPECT(out.stats.static_size == 0 && out.stats.reserved_size == 0);
    EXPECT(out.stats.atom_size == (uint64_t)getpagesize() && out.stats.alloc_size == 3 * STRIDE);
    EXPECT(out.stats.nr_alloc == 10 && out.stats.nr_dealloc == 4 && out.stats.nr_cur_alloc == 6);
    EXPECT(out.stats.nr_chunks == 1 && out.stats.nr_cpus == 3 && out.stats.min_alloc_size == 24);
    EXPECT(out.stats.used_bytes == 24 * (6 + out.stats.nr_cached));
    EXPECT(pcpu_pool_destroy(pool) == 0 && calls.mapped_bytes == 0);
}

static void check_cache_attr(void)
{
    struct pcpu_cache_attr attr;
    struct pcpu_stats stats;

    memset(&attr, 0, sizeof(attr));
    attr.name = "released";
    attr.size = 128;
    attr.align = 128;
    attr.capacity = 8;
    struct pcpu_cache *cache = pcpu_cache_create_attr(&attr);
    EXPECT(cache && pcpu_cache_prefill(cache, 8) == 0);
    EXPECT(pcpu_cache_prefill(cache, 9) == -1 && errno == EINVAL);
    void *object = pcpu_cache_alloc(cache);
    EXPECT(object && (uintptr_t)object % 128 == 0);
    EXPECT(pcpu_cache_stats(cache, &stats) == 0);
    EXPECT(stats.nr_cur_alloc == 1 && stats.max_alloc_size == 128);
    pcpu_cache_free(cache, object);
    EXPECT(pcpu_cache_destroy(cache) == 0);
}

static void check_heap_attr(void)
{
    struct calls calls = {0, 0};
    struct pcpu_heap_attr attr;
    struct pcpu_stats stats;

    memset(&attr, 0, sizeof(attr));
    attr.name = "released";
    attr.max_bytes = 4 << 20;
    attr.hooks.map = map_hook;
    attr.hooks.unmap = unmap_hook;
    attr.hooks.context = &calls;
    struct pcpu_heap *heap = pcpu_heap_create(&attr);
    EXPECT(heap);
    void *object = pcpu_heap_alloc(heap, 100);
    EXPECT(object && pcpu_heap_usable_size(object) >= 100 && calls.mapped_bytes);
    EXPECT(!pcpu_heap_alloc(heap, 8 << 20) && errno == ENOMEM);
    pcpu_heap_free(object);
    EXPECT(pcpu_heap_stats(heap, &stats) == 0 && stats.nr_alloc == 1 && stats.nr_dealloc == 1);
    EXPECT(pcpu_heap_destroy(heap) == 0 && calls.mapped_bytes == 0);
}

static void check_compat_percpu(enum rseq_mempool_populate_policy policy, size_t stride)
{
    struct rseq_mempool_attr *attr = rseq_mempool_attr_create();
    int64_t initial = 77;

    EXPECT(attr && rseq_mempool_attr_set_percpu(attr, stride, 8) == 0);
    EXPECT(rseq_mempool_attr_set_populate_policy(attr, policy) == 0);
    struct rseq_mempool *pool = rseq_mempool_create("released", sizeof(initial), attr);
    rseq_mempool_attr_destroy(attr);
    EXPECT(pool && rseq_mempool_get_max_nr_cpus(pool) == 8);
    for (int round = 0; round < 3; round++) {
        int64_t __rseq_percpu *item =
            (int64_t *)rseq_mempool_percpu_malloc_init(pool, &initial, sizeof(initial));

        EXPECT(item);
        for (int cpu = 0; cpu < 8; cpu++) {
            int64_t *copy =
                stride ? rseq_percpu_ptr(item, cpu, stride) : rseq_percpu_ptr(item, cpu);

            EXPECT(*copy == 77 && copy == pcpu_ptr(item, cpu));
            *copy = cpu;
        }
        EXPECT(pcpu_sum(item) == 28);
        rseq_mempool_percpu_free(item, stride ? stride : RSEQ_MEMPOOL_STRIDE);
    }
    EXPECT(rseq_mempool_destroy(pool) == 0);
}

/* The pool is robust, so destroying it aborts unless every free arrived. */
static void check_compat_global(void)
{
    struct rseq_mempool_attr *attr = rseq_mempool_attr_create();
    struct rseq_mempool_set *set = rseq_mempool_set_create();
    int64_t initial = 77;

    EXPECT(attr && set && rseq_mempool_attr_set_global(attr, 0) == 0);
    EXPECT(rseq_mempool_attr_set_robust(attr) == 0);
    struct rseq_mempool *pool = rseq_mempool_create("released", sizeof(initial), attr);
    rseq_mempool_attr_destroy(attr);
    EXPECT(pool && rseq_mempool_set_add_pool(set, pool) == 0);
    void *items[] = {
        rseq_mempool_malloc(pool),
        rseq_mempool_set_malloc(set, sizeof(initial)),
        rseq_mempool_zmalloc(pool),
        rseq_mempool_set_zmalloc(set, sizeof(initial)),
        rseq_mempool_malloc_init(pool, &initial, sizeof(initial)),
        rseq_mempool_set_malloc_init(set, &initial, sizeof(initial)),
    };
    for (int i = 0; i < 6; i++) {
        EXPECT(items[i] && (i < 2 || *(int64_t *)items[i] == (i < 4 ? 0 : 77)));
        rseq_mempool_free(items[i]);
    }
    EXPECT(rseq_mempool_set_destroy(set) == 0);
}

static void check_interface(void)
{
    check_activation();
    check_operations();
    check_stack();
    check_accessors();
    check_static_variables();
    check_pool_attr_and_stats();
    check_cache_attr();
    check_heap_attr();
    check_compat_percpu(RSEQ_MEMPOOL_POPULATE_COW_INIT, 0);
    check_compat_percpu(RSEQ_MEMPOOL_POPULATE_COW_ZERO, STRIDE);
    check_compat_global();
}

static int64_t *word_ptr(int64_t *word, int cpu)
{
    return pcpu_ptr(word, cpu);
}

static int64_t *static_word(void)
{
    return pcpu_var(static_word);
}

#ifdef __cplusplus
#define CLIENT client_cpp
#else
#define CLIENT client_c
#endif

const struct client CLIENT = {
    check_interface,  word_ptr,        pcpu_add,       pcpu_compare_store, pcpu_counter_add,
    pcpu_counter_sum, pcpu_stack_push, pcpu_stack_pop, static_word,
};
