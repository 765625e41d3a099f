/* Emptying the arrays of every CPU. */
#include "allocator/internal.h"

#include "os/fence.h"
#include "os/sleep.h"

static void drain_set(struct allocator *allocator, unsigned id)
{
    struct arrays *arrays = &allocator->arrays;
    struct array_set *set = arrays_set(arrays, id);

    if (!set)
        return;
    while (!arrays->rseq && !lock_try(&set->lock)) {
        if (lock_is_held_for_fork(&arrays->lock)) /* In a child, the lock's holder is gone. */
            return;
        os_sleep_briefly();
    }
    for (unsigned class = 0; class < arrays->nr_classes; ++class) {
        struct array *array = arrays_find(arrays, id, class);
        size_t held = array ? array_held(array) : 0;

        debug_assert(held <= arrays->classes[class].capacity);
        if (held) {
            store_relaxed(&array->pops, array->pops + held);
            add_relaxed(&arrays->classes[class].flushed, held);
            free_batch(allocator, class, array->slots, held);
        }
    }
    if (!arrays->rseq)
        lock_release_tried(&set->lock);
}

bool allocator_pause(struct allocator *allocator)
{
    struct arrays *arrays = &allocator->arrays;
    int saved = errno;

    debug_assert(lock_is_held(&arrays->lock));
    __atomic_store_n(&arrays->paused, true, __ATOMIC_SEQ_CST);
    __atomic_store_n(&arrays->id_limit, 0, __ATOMIC_SEQ_CST);
    if (arrays->rseq && arrays->nr_ids && !os_fence()) {
        saved = errno;
        arrays_resume(arrays);
        for (unsigned class = 0; class < arrays->nr_classes; ++class)
            allocator_flush(allocator, class, arrays->classes[class].capacity);
        errno = saved;
        return false;
    }
    /* A fork handler does not wait: those threads may need a lock that it holds. */
    while (__atomic_load_n(&arrays->batches_in_flight, __ATOMIC_SEQ_CST) &&
           !lock_is_held_for_fork(&arrays->lock))
        os_sleep_briefly();
    for (unsigned id = 0; id < arrays->nr_ids; id++)
        drain_set(allocator, id);
    errno = saved;
    return true;
}

bool allocator_drain(struct allocator *allocator)
{
    bool whole;

    lock_acquire(&allocator->arrays.lock, LOCK_ARRAYS);
    whole = allocator_pause(allocator);
    arrays_resume(&allocator->arrays);
    lock_release(&allocator->arrays.lock, LOCK_ARRAYS);
    return whole;
}

static void close_all(struct arrays *arrays)
{
    debug_assert(arrays->paused);
    for (unsigned id = 0; id < arrays->nr_ids; id++)
        for (unsigned class = 0; class < arrays->nr_classes; ++class) {
            struct array *array = arrays_find(arrays, id, class);

            if (array)
                store_relaxed(&array->capacity, 0);
        }
    store_relaxed(&arrays->open_slots, 0);
}

/* Whether many objects were out of the arena, and now little more is than the arrays could hold. */
static bool nearly_all_are_freed(const struct arrays *arrays)
{
    size_t high_water = load_relaxed(&arrays->high_water),
           slots = load_relaxed(&arrays->open_slots);

    return high_water >= 8 * slots && load_relaxed(&arrays->outstanding) <= slots + high_water / 64;
}

/*
 * When a program frees a great many objects in random order, the last ones stay in the arrays, and
 * each keeps a page occupied. So the arrays are then emptied and closed, and frees go to the arena
 * until the next allocation.
 */
void allocator_consider_drain(struct allocator *allocator)
{
    struct arrays *arrays = &allocator->arrays;
    int saved = errno;

    if (likely(!nearly_all_are_freed(arrays)))
        return;
    lock_acquire(&arrays->lock, LOCK_ARRAYS);
    /* A fork handler's pause may leave objects in an array, which then must not be closed. */
    if (nearly_all_are_freed(arrays) && arrays->open_slots &&
        !lock_is_held_for_fork(&arrays->lock) && arena_is_worth_draining(&allocator->arena)) {
        if (allocator_pause(allocator))
            close_all(arrays);
        store_relaxed(&arrays->draining, true);
        arrays_resume(arrays);
    }
    store_relaxed(&arrays->high_water, load_relaxed(&arrays->outstanding));
    lock_release(&arrays->lock, LOCK_ARRAYS);
    errno = saved;
}
