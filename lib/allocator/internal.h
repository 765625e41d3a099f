/* What the files of this folder share. */
#ifndef PCPU_ALLOCATOR_INTERNAL_H
#define PCPU_ALLOCATOR_INTERNAL_H

#include "allocator/allocator.h"
#include "cpu/active.h"

static inline size_t half_capacity(const struct arrays *arrays, unsigned class)
{
    const struct array_class *all = &arrays->classes[class];

    return (class_share(all, load_relaxed(&all->nr_open)) + 1) / 2;
}

/*
 * A batch that a thread is moving is in neither an array nor the arena. A pause waits for those
 * that began before it, and none begins during it. Otherwise ENOMEM could come with objects to
 * spare.
 */
static inline void batch_end(struct arrays *arrays)
{
    __atomic_sub_fetch(&arrays->batches_in_flight, 1, __ATOMIC_RELEASE);
}

static inline bool batch_begin(struct arrays *arrays)
{
    __atomic_add_fetch(&arrays->batches_in_flight, 1, __ATOMIC_SEQ_CST);
    if (!__atomic_load_n(&arrays->paused, __ATOMIC_SEQ_CST))
        return true;
    batch_end(arrays);
    return false;
}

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
 * Whether the caller has `id`. If so, every earlier sequence on that id has committed or will be
 * restarted, and every later one sees what the caller has stored.
 */
static inline bool array_id_is_quiescent(const struct arrays *arrays, unsigned id)
{
    cpu_fence();
    return array_own_id(arrays) == id;
}

/* Frees the objects of a closed array on which nothing can commit. The arrays' lock is held. */
void array_empty(struct allocator *allocator, unsigned class, struct array *array);

/* Closes the arrays that are little used, and takes the objects of those closed before. */
void allocator_decay_arrays(struct allocator *allocator, uint64_t now_ms);

/* As allocator_decay(), after a free to the caller's `array`, which may be NULL. */
void allocator_tick(struct allocator *allocator, struct array *array);

/*
 * Closes and empties the arrays, whose lock is held. If the fence is refused it empties only the
 * caller's, and returns false. arrays_resume() follows either way. Without `may_fence` it may sleep
 * for a grace period, and leaves the objects of sequences in flight.
 */
bool allocator_pause(struct allocator *allocator, bool may_fence);
bool allocator_drain_with(struct allocator *allocator, bool may_fence);

/* After a flush: drains and closes the arrays if the program has freed nearly everything. */
void allocator_consider_drain(struct allocator *allocator);

#endif
