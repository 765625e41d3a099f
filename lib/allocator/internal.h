/* What the files of this folder share. */
#ifndef PCPU_ALLOCATOR_INTERNAL_H
#define PCPU_ALLOCATOR_INTERNAL_H

#include "allocator/allocator.h"

/* Frees objects to the arena. The caller calls allocator_upkeep() once it holds no lock. */
static inline void free_to_arena(struct allocator *allocator, unsigned class, void *const *objects,
                                 size_t count)
{
    if (count) {
        add_relaxed(&allocator->outstanding, -count);
        allocator->type->free_batch(allocator, class, objects, count);
    }
}

/* How an allocation that is about to fail may drain the arrays. */
static inline enum drain_way drain_way_of(const struct allocator *allocator)
{
    return allocator->may_be_malloc ? DRAIN_BY_WAITING : DRAIN_BY_FENCE;
}

/*
 * Ends every call that has left the fast path, and does a bounded share of the work that is due.
 * `array` is the one that the call has freed to, or NULL. `bytes` is as for arena_reclaim().
 */
void allocator_upkeep(struct allocator *allocator, struct array *array, size_t bytes);

/* Registers the fork handlers, once. Keeps errno. */
void fork_install_handlers(void);

/* From now on, fork() takes glibc's list of streams before our locks. */
void fork_take_streams_first(void);

/* Acquires or releases the registry's lock and those of every allocator. */
void registry_at_fork(enum fork_phase phase);

#endif
