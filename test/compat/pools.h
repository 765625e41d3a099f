/* Short ways to make a pool and to look at an item, using only librseq's names. */
#ifndef TEST_COMPAT_POOLS_H
#define TEST_COMPAT_POOLS_H

#include "support/support.h"

#include <rseq/mempool.h>

#define COW_INIT RSEQ_MEMPOOL_POPULATE_COW_INIT
#define COW_ZERO RSEQ_MEMPOOL_POPULATE_COW_ZERO
#define NR_POLICIES 2
#define NR_CPUS 5

struct recipe {
    const char *name;
    size_t item_bytes;
    size_t stride;
    int nr_cpus;
    bool global;
    int policy;
    unsigned long max_ranges;
    bool robust;
    const uintptr_t *poison;
    int (*init)(void *priv, void *addr, size_t len, int cpu);
    void *priv;
};

#define try_pool(...) pool_from(&(struct recipe){__VA_ARGS__})
#define make_pool(...) ((struct rseq_mempool *)made(try_pool(__VA_ARGS__)))

static inline void *made(void *ptr)
{
    require_msg(ptr, "allocation failed: %s", strerror(errno));
    return ptr;
}

static inline struct rseq_mempool *pool_from(const struct recipe *recipe)
{
    struct rseq_mempool_attr *attr = made(rseq_mempool_attr_create());

    if (recipe->global)
        require(!rseq_mempool_attr_set_global(attr, recipe->stride));
    else
        require(!rseq_mempool_attr_set_percpu(attr, recipe->stride, recipe->nr_cpus));
    require(!recipe->init || !rseq_mempool_attr_set_init(attr, recipe->init, recipe->priv));
    require(!recipe->robust || !rseq_mempool_attr_set_robust(attr));
    require(!recipe->poison || !rseq_mempool_attr_set_poison(attr, *recipe->poison));
    require(!rseq_mempool_attr_set_max_nr_ranges(attr, recipe->max_ranges));
    require(!rseq_mempool_attr_set_populate_policy(attr, recipe->policy));

    struct rseq_mempool *pool = rseq_mempool_create(recipe->name, recipe->item_bytes, attr);
    rseq_mempool_attr_destroy(attr);
    return pool;
}

/* The next two functions assume NR_CPUS copies at the default stride. */
static inline bool copies_hold(const char *item, int byte, size_t bytes)
{
    for (int cpu = 0; cpu < NR_CPUS; cpu++)
        if (!is_filled(rseq_percpu_ptr(item, cpu), byte, bytes))
            return false;
    return true;
}

static inline void copies_fill(char *item, int byte, size_t bytes)
{
    for (int cpu = 0; cpu < NR_CPUS; cpu++)
        memset(rseq_percpu_ptr(item, cpu), byte, bytes);
}

#endif
