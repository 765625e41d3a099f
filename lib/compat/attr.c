/* Attributes. They are only recorded here: pool.c validates and translates them. */
#include "compat/mempool.h"

struct rseq_mempool_attr *rseq_mempool_attr_create(void)
{
    return pcpu_heap_calloc(NULL, 1, sizeof(struct rseq_mempool_attr));
}

void rseq_mempool_attr_destroy(struct rseq_mempool_attr *attr)
{
    pcpu_heap_free(attr);
}

int rseq_mempool_attr_set_percpu(struct rseq_mempool_attr *attr, size_t stride, int max_nr_cpus)
{
    if (!attr)
        return fail_status(EINVAL);
    attr->global = false;
    attr->stride = stride;
    attr->nr_cpus = max_nr_cpus;
    return 0;
}

int rseq_mempool_attr_set_global(struct rseq_mempool_attr *attr, size_t stride)
{
    if (!attr)
        return fail_status(EINVAL);
    attr->global = true;
    attr->stride = stride;
    attr->nr_cpus = 1;
    return 0;
}

int rseq_mempool_attr_set_max_nr_ranges(struct rseq_mempool_attr *attr, unsigned long max_nr_ranges)
{
    if (!attr)
        return fail_status(EINVAL);
    attr->max_ranges = max_nr_ranges;
    return 0;
}

int rseq_mempool_attr_set_init(struct rseq_mempool_attr *attr,
                               int (*init)(void *priv, void *addr, size_t len, int cpu), void *priv)
{
    if (!attr)
        return fail_status(EINVAL);
    attr->init = init;
    attr->init_priv = priv;
    return 0;
}

int rseq_mempool_attr_set_robust(struct rseq_mempool_attr *attr)
{
    if (!attr)
        return fail_status(EINVAL);
    attr->robust = true;
    return 0;
}

int rseq_mempool_attr_set_poison(struct rseq_mempool_attr *attr, uintptr_t poison)
{
    if (!attr)
        return fail_status(EINVAL);
    attr->poison = poison;
    return 0;
}

int rseq_mempool_attr_set_populate_policy(struct rseq_mempool_attr *attr,
                                          enum rseq_mempool_populate_policy policy)
{
    if (!attr)
        return fail_status(EINVAL);
    attr->policy = policy;
    return 0;
}
