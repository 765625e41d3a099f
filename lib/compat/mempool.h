/* What the files of the librseq layer share. Their own records come from the default heap. */
#ifndef PCPU_COMPAT_MEMPOOL_H
#define PCPU_COMPAT_MEMPOOL_H

#include "base/base.h"

#include <pcpu/heap.h>
#include <pcpu/pool.h>
#include <rseq/mempool.h>

/* As the caller gave them: nothing is checked until a pool is made. */
struct rseq_mempool_attr {
    bool global;
    bool robust;
    int nr_cpus;
    size_t stride;
    unsigned long max_ranges;
    uintptr_t poison;
    enum rseq_mempool_populate_policy policy;
    int (*init)(void *priv, void *addr, size_t len, int cpu);
    void *init_priv;
};

struct rseq_mempool {
    struct pcpu_pool *items;
    size_t item_bytes;             /* a power of two */
    size_t align;                  /* item_bytes, or a page if that is less */
    struct rseq_mempool_attr attr; /* with the defaults filled in */
};

/* The least n with bytes <= 2^n. */
static inline unsigned mempool_order(size_t bytes)
{
    return bytes > 1 ? high_bit(bytes - 1) + 1 : 0;
}

#endif
