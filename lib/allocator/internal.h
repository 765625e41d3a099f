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

/* As arrays_drain(), and empties the quarantine, which takes nothing until arrays_end_drain(). */
static inline bool drain_all(struct allocator *allocator, enum drain_way way)
{
    bool whole = arrays_drain(&allocator->arrays, way);

    quarantine_empty(&allocator->audit.quarantine);
    return whole;
}

/* Puts an object of `bytes` in the quarantine. False if the caller still has to free it. */
static inline bool try_quarantine(struct allocator *allocator, unsigned class, void *object,
                                  size_t bytes)
{
    struct quarantine *quarantine = &allocator->audit.quarantine;

    return quarantine_is_on(quarantine) &&
           quarantine_put(
               quarantine,
               (struct quarantined){
                   object, bytes * layout_count_active(allocator_layout(allocator)), class},
               &allocator->arrays.nr_drains);
}

/* Registers the active CPUs with the audit of every allocator. A signal handler may call it. */
void registry_register_cpus(void);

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
