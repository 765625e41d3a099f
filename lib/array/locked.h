/*
 * The caller's own array in a process without rseq, where each set has a try-lock. One store
 * commits each change, so a child finds every array consistent, whatever the other threads were
 * doing at the fork. The functions take what those of sequence.h take, and miss where they do.
 */
#ifndef PCPU_ARRAY_LOCKED_H
#define PCPU_ARRAY_LOCKED_H

#include "array/internal.h"
#include "cpu/cpu.h"

ALWAYS_INLINE unsigned locked_id(const struct arrays *arrays)
{
    return unlikely(arrays->by_cpu) ? cpu_current() : cpu_recent();
}

/* The caller's set, locked, or NULL. */
ALWAYS_INLINE struct array_set *lock_own_set(const struct arrays *arrays)
{
    unsigned id = locked_id(arrays);
    struct array_set *set = likely(id < PCPU_MAX_CPUS) ? arrays_set(arrays, id) : NULL;

    if (unlikely(!set))
        return NULL;
    if (unlikely(!lock_try(&set->lock))) {
        cpu_forget_recent();
        return NULL;
    }
    return set;
}

ALWAYS_INLINE size_t locked_pop_many(const struct arrays *arrays, size_t offset, void **objects,
                                     size_t count)
{
    struct array_set *set = lock_own_set(arrays);
    struct array *array;
    size_t held;

    if (!set)
        return 0;
    array = array_at(set, offset);
    held = array_held(array);
    count = likely(array_capacity(array)) ? min_size(count, held) : 0;
    for (size_t i = 0; i < count; i++)
        objects[i] = array->slots[held - 1 - i];
    if (likely(count)) /* A miss stores nothing: a closed array's counts are open_locked()'s. */
        store_relaxed(&array->pops, array->pops + count);
    lock_release_tried(&set->lock);
    return count;
}

/* With `reads_clock`, it also misses when the clock is due to be read. */
ALWAYS_INLINE size_t locked_push_many(const struct arrays *arrays, size_t offset,
                                      void *const *objects, size_t count, bool reads_clock)
{
    struct array_set *set = lock_own_set(arrays);
    struct array *array;
    size_t held, capacity;

    if (!set)
        return 0;
    array = array_at(set, offset);
    held = array_held(array);
    capacity = load_relaxed(&array->capacity);
    if (unlikely(held >= capacity || (reads_clock && array_clock_is_due(array)))) {
        lock_release_tried(&set->lock);
        return 0;
    }
    count = min_size(count, capacity - held);
    for (size_t i = 0; i < count; i++)
        array->slots[held + i] = objects[count - 1 - i];
    __atomic_store_n(&array->pushes, array->pushes + count, __ATOMIC_RELEASE);
    lock_release_tried(&set->lock);
    return count;
}

ALWAYS_INLINE void *locked_pop(const struct arrays *arrays, size_t offset)
{
    void *object = NULL;

    locked_pop_many(arrays, offset, &object, 1);
    return object;
}

ALWAYS_INLINE bool locked_push(const struct arrays *arrays, size_t offset, void *object)
{
    return locked_push_many(arrays, offset, &object, 1, true);
}

#endif
