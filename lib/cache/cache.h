/*
 * An object cache: one class of arrays, over an arena of one-CPU ranges. Objects lie end to end
 * from the base, so the unit can be as large as the lowest set bit of their size.
 *
 * On a NUMA machine each node has its own chunk lists, and arrays belong to CPUs, not to
 * concurrency ids.
 */
#ifndef PCPU_CACHE_CACHE_H
#define PCPU_CACHE_CACHE_H

#include "allocator/allocator.h"

#include <pcpu/cache.h>

#define CACHE_MAX_NODES 64

struct pcpu_cache {
    struct allocator allocator;
    size_t bytes;        /* An object's size, with its padding and its red zone. */
    size_t usable_bytes; /* The same without the red zone. */
    unsigned nr_nodes;
    struct array_class class;
    struct chunk_lists lists[CACHE_MAX_NODES];
};

HIDDEN extern const struct allocator_type cache_type;

static inline struct pcpu_cache *cache_of_allocator(const struct allocator *allocator)
{
    return container_of(allocator, struct pcpu_cache, allocator);
}

/* A request for objects from the caller's node. */
struct request cache_request(const struct pcpu_cache *cache);

#endif
