/*
 * A *backend* keeps a pool's objects in place of the arena and the arrays, as lib/file does. The
 * pool has one range, through which accessors and operations work as usual. The fast paths of
 * allocation and free stay off.
 */
#ifndef PCPU_POOL_BACKEND_H
#define PCPU_POOL_BACKEND_H

#include "arena/arena.h"

struct pcpu_pool;

struct pool_backend {
    /* The arguments are valid. `value` is NULL for zeros. NULL with errno. */
    void *(*alloc)(struct pcpu_pool *pool, size_t size, size_t align, const void *value);
    void (*free)(void *object);
    size_t (*object_bytes)(const void *object);
    /* Whether a CPU's page is known to be all zeros, and a read would allocate it. */
    bool (*is_hole)(const void *object, unsigned cpu);
    /* Subtracts from a word the sum that it returns, as pcpu_sum_reset(). */
    int64_t (*sum_reset)(int64_t *word);
    bool (*is_sound)(struct pcpu_pool *pool);
    /* These two replace the arena's figures. The second is as arena_snapshot_chunk(). */
    void (*count)(struct pcpu_pool *pool, struct pcpu_stats *stats);
    size_t (*snapshot_chunk)(struct pcpu_pool *pool, struct chunk_snapshot *snapshot, void *memory,
                             size_t bytes);
    /* Ends pcpu_pool_destroy(), and unmaps the pool's struct. */
    void (*close)(struct pcpu_pool *pool);
};

#endif
