/* Pools with many active CPUs, whose freed objects wait and are reset in batches. */
#include "pools.h"

enum {
    CPUS = 16,
    READER = CPUS - 2, /* It is active, and never writes. The last CPU stays inactive. */
    LIVE = 1500,
    THREADS = 4,
    MOST_BYTES = 4096,
};

static const size_t sizes[] = {4, 8, 12, 24, 64, 100, 256, 264, 1024, MOST_BYTES};
static char repeated[MOST_BYTES];

/* Objects of one size. Each has `mark` in every byte of one CPU's copy. */
struct population {
    struct pcpu_pool *pool;
    const void *value;
    size_t size, count;
    struct rng rng;
    struct {
        char *object;
        int cpu, mark;
    } slots[LIVE];
};

static struct population populations[THREADS];

static void start(struct population *all, struct pcpu_pool *pool, size_t size, bool has_value)
{
    memset(repeated, 0x5a, sizeof(repeated));
    all->pool = pool;
    all->value = has_value ? repeated : NULL;
    all->size = size;
    all->count = size > 256 ? LIVE / 10 : LIVE;
    all->rng = rng_start((uint64_t)(all - populations));
}

static void release(struct population *all, size_t i)
{
    char *object = all->slots[i].object;

    require(!object ||
            is_filled(pcpu_ptr(object, all->slots[i].cpu), all->slots[i].mark, all->size));
    pcpu_free(object);
    all->slots[i].object = NULL;
}

/* The new object is written on one of the first `writers` CPUs. */
static void replace(struct population *all, size_t i, size_t writers)
{
    release(all, i);
    all->slots[i].object = object_create(all->pool, all->size, 0, all->value);
    require_everywhere(all->slots[i].object, CPUS, all->value, all->size);
    all->slots[i].cpu = (int)rng_below(&all->rng, writers);
    all->slots[i].mark = 1 + (int)rng_below(&all->rng, 80);
    memset(pcpu_ptr(all->slots[i].object, all->slots[i].cpu), all->slots[i].mark, all->size);
}

/* CPUs become active one by one, so the pool starts to batch on the way. */
static void churn(struct population *all)
{
    size_t steps = (UNDER_SANITIZER ? 2 : 6) * all->count;

    for (size_t i = 0; i < all->count; i++)
        replace(all, i, 2);
    for (size_t step = 0; step < steps; step++)
        replace(all, rng_below(&all->rng, all->count), 1 + step * READER / steps);
}

static void release_all(struct population *all)
{
    for (size_t i = 0; i < all->count; i++)
        release(all, i);
}

static size_t private_pages(const void *object, int cpu)
{
    char *base = (char *)((uintptr_t)object & -PCPU_MAX_STRIDE);

    return page_table_count(base + cpu * PCPU_DEFAULT_STRIDE, PCPU_DEFAULT_STRIDE).private_pages;
}

TEST_LOOP(a_batch_resets_every_copy_and_no_neighbour, 2 * COUNT_OF(sizes))
{
    struct pcpu_pool *pool = POOL(.nr_cpus = CPUS);
    struct population *all = &populations[0];
    struct pcpu_stats stats;

    if (pin(0) >= READER)
        test_skip("the test's own CPU is one that it needs unwritten");
    start(all, pool, sizes[_i / 2], _i % 2);
    (void)pcpu_ptr(all->slots[0].object = object_create(pool, 4, 0, NULL), READER);
    pcpu_free(all->slots[0].object);
    all->slots[0].object = NULL;
    pcpu_pool_trim(pool);
    churn(all);
    stats = pool_stats(pool);
    require(stats.nr_cur_alloc == all->count);
    require(stats.used_bytes == (all->count + stats.nr_cached) * all->size);
    if (all->value && all->size <= 256)
        require(!private_pages(all->slots[0].object, READER));
    require(!private_pages(all->slots[0].object, CPUS - 1));
    release_all(all);
    pcpu_pool_trim(pool);
    require(!pool_stats(pool).used_bytes && !pool_stats(pool).nr_cached);
    pool_finish(pool);
}

static void churn_and_trim(void *context, int index)
{
    (void)context;
    pin(index);
    churn(&populations[index]);
    pcpu_pool_trim(populations[index].pool);
    churn(&populations[index]);
}

static void release_neighbours(void *context, int index)
{
    (void)context;
    release_all(&populations[(index + 1) % THREADS]);
}

/* The threads' objects share cache lines, and each thread activates CPUs during others' batches. */
TEST_LOOP(threads_batch_side_by_side, 4)
{
    struct pcpu_pool *pool = POOL(.nr_cpus = CPUS);

    for (int i = 0; i < THREADS; i++)
        start(&populations[i], pool, _i / 2 ? 8 : 24, _i % 2);
    threads_run(THREADS, churn_and_trim, NULL);
    threads_run(THREADS, release_neighbours, NULL);
    require(pool_stats(pool).nr_cur_alloc == 0);
    pool_finish(pool);
}

static void free_one(void *objects, int index)
{
    pin(index);
    for (size_t i = (size_t)index; i < MOST_BYTES / 4; i += THREADS)
        pcpu_free(((void **)objects)[i]);
}

/* The largest stride has the largest arrays, and a new thread has none of its own yet. */
TEST(a_thread_that_never_allocated_frees_every_size)
{
    struct pcpu_pool *pool = POOL(.nr_cpus = CPUS, .stride = PCPU_MAX_STRIDE);
    static void *objects[MOST_BYTES / 4];

    pin(1);
    objects[0] = object_create(pool, 4, 0, NULL);
    for (int cpu = 0; cpu < CPUS; cpu++)
        (void)pcpu_ptr(objects[0], cpu);
    for (size_t i = 1; i < COUNT_OF(objects); i++)
        objects[i] = object_create(pool, 4 * (i + 1), 0, NULL);
    threads_run(THREADS, free_one, objects);
    require(pool_stats(pool).nr_cur_alloc == 0);
    pool_finish(pool);
}
