/* What refill.c and drain.c share. */
#ifndef PCPU_ALLOCATOR_INTERNAL_H
#define PCPU_ALLOCATOR_INTERNAL_H

#include "allocator/allocator.h"

/* Frees objects to the arena. The caller follows up with arena_reclaim(), once it holds no lock. */
static inline void free_batch(struct allocator *allocator, unsigned class, void *const *objects,
                              size_t count)
{
    if (count) {
        add_relaxed(&allocator->arrays.outstanding, -count);
        allocator->type->free_batch(allocator, class, objects, count);
    }
}

/* Moves up to `count` objects from the caller's array to the arena. */
void allocator_flush(struct allocator *allocator, unsigned class, size_t count);

/*
 * Pauses and empties the arrays, whose lock is held. If the fence is refused it empties only the
 * caller's, and returns false. arrays_resume() follows either way.
 */
bool allocator_pause(struct allocator *allocator);

/* After a flush: drains and closes the arrays if the program has freed nearly everything. */
void allocator_consider_drain(struct allocator *allocator);

#endif
