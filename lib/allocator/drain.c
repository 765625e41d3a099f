/*
 * Emptying the arrays of other ids. Each way first closes them, so that every new sequence misses.
 * What remains is the sequence that may be in flight on each id, which can be stopped for any time
 * without a restart, as when a hypervisor takes its CPU away.
 *
 *   - The caller's own id has none.
 *   - Without rseq, the set's try-lock excludes it.
 *   - A trim, and an allocation that is about to fail, restart it with the rseq fence.
 *   - The decay and malloc() may not use the fence, since a seccomp filter may kill the process for
 *     it. After GRACE_MS they take the objects that the sequence cannot touch.
 *
 * The last way is Dekker's algorithm. A pop stores `popping` and then loads `capacity`; here,
 * `capacity` is stored and then `popping` is loaded. So a pop that can still commit has announced
 * how many objects it takes from the top, and those are left. A push that can still commit writes
 * only above the top. The counts stay as they are, since either may yet store one, and `taken`
 * records what is gone until the array is emptied in one of the other ways.
 *
 * The pop has no barrier between its store and its load, and GRACE_MS stands in for it. That
 * assumes nothing about how long a sequence takes, only that a store does not stay in a CPU's store
 * buffer for so long. A running CPU drains the buffer continuously, and a context switch, in the
 * kernel or in a hypervisor, includes a barrier.
 */
#include "allocator/internal.h"

#include "os/clock.h"
#include "os/fence.h"
#include "os/sleep.h"

#define GRACE_MS 20

/* An array that has had fewer pushes than its capacity in this time is closed. */
#define EXAMINE_MS 1500

enum closing {
    CLOSE_LITTLE_USED,
    CLOSE_ALL,
    CLOSE_ALL_WAITING, /* It waits for each try-lock, where the others pass over its set. */
};

/* Frees the objects in the slots below `top` that have not been taken yet. */
static void take_below(struct allocator *allocator, unsigned class, struct array *array, size_t top)
{
    size_t taken = array->taken;

    debug_assert(lock_is_held(&allocator->arrays.lock) && !array->capacity);
    debug_assert(taken <= top && top <= allocator->arrays.classes[class].capacity);
    store_relaxed(&array->taken, top);
    free_batch(allocator, class, array->slots + taken, top - taken);
}

void array_empty(struct allocator *allocator, unsigned class, struct array *array)
{
    if (array_held(array)) {
        take_below(allocator, class, array, array_held(array));
        array_forget(&allocator->arrays.classes[class], array);
    }
}

/* It goes by `seen_pushes`, since the slot of a later push may not be visible yet. */
static void take_unclaimed(struct allocator *allocator, unsigned class, struct array *array)
{
    uint64_t pops = max_size(load_relaxed(&array->pops), load_relaxed(&array->popping));

    if (array->seen_pushes > pops + array->taken)
        take_below(allocator, class, array, array->seen_pushes - pops);
}

static void for_each_closed(struct allocator *allocator, unsigned id,
                            void (*visit)(struct allocator *, unsigned class, struct array *))
{
    for (unsigned class = 0; class < allocator->arrays.nr_classes; ++class) {
        struct array *array = arrays_find(&allocator->arrays, id, class);

        if (array && !array->capacity)
            visit(allocator, class, array);
    }
}

static bool lock_set(struct arrays *arrays, struct array_set *set, enum closing closing)
{
    while (!lock_try(&set->lock)) {
        /* In a child, the lock's holder is gone. */
        if (closing != CLOSE_ALL_WAITING || lock_is_held_for_fork(&arrays->lock))
            return false;
        os_sleep_briefly();
    }
    return true;
}

/* Returns whether objects are left in the set's closed arrays. */
static bool close_set(struct allocator *allocator, unsigned id, enum closing closing)
{
    struct arrays *arrays = &allocator->arrays;
    struct array_set *set = arrays_set(arrays, id);
    bool left = false;

    if (!set || (!arrays->rseq && !lock_set(arrays, set, closing)))
        return false;
    for (unsigned class = 0; class < arrays->nr_classes; ++class) {
        struct array *array = arrays_find(arrays, id, class);
        uint64_t pushes;

        if (!array)
            continue;
        pushes = load_relaxed(&array->pushes);
        if (array->capacity &&
            (closing != CLOSE_LITTLE_USED || pushes - array->seen_pushes < array->capacity))
            array_close(arrays, class, array);
        array->seen_pushes = pushes;
        left = left || (!array->capacity && array_held(array) > array->taken);
    }
    if (arrays->rseq && !(left && array_id_is_quiescent(arrays, id)))
        return left;
    for_each_closed(allocator, id, array_empty);
    if (!arrays->rseq)
        lock_release_tried(&set->lock);
    return false;
}

/* Closes arrays, and empties those that it can empty at once. The lock is held. */
static void close_arrays(struct allocator *allocator, enum closing closing)
{
    struct arrays *arrays = &allocator->arrays;
    bool left = false;
    uint64_t now_ms;

    debug_assert(lock_is_held(&arrays->lock));
    for (unsigned id = 0; id < arrays_nr_ids(arrays); id++)
        left |= close_set(allocator, id, closing);
    for (unsigned class = 0; arrays_nr_ids(arrays) > FULL_ARRAYS && class < arrays->nr_classes;
         ++class)
        arrays_share(arrays, class);
    /* The grace period starts once the stores are visible. The coarse clock may lag behind that. */
    cpu_fence();
    now_ms = left ? os_precise_ms() : 0;
    arrays->take_at_ms = now_ms ? now_ms + GRACE_MS : 0;
}

static void take_if_due(struct allocator *allocator)
{
    struct arrays *arrays = &allocator->arrays;

    if (!arrays->take_at_ms || os_precise_ms() < arrays->take_at_ms)
        return;
    arrays->take_at_ms = 0;
    cpu_fence();
    for (unsigned id = 0; id < arrays_nr_ids(arrays); id++)
        for_each_closed(allocator, id, take_unclaimed);
}

void allocator_decay_arrays(struct allocator *allocator, uint64_t now_ms)
{
    struct arrays *arrays = &allocator->arrays;

    if (!lock_acquire_if_free(&arrays->lock, LOCK_ARRAYS))
        return;
    take_if_due(allocator);
    if (now_ms >= arrays->examine_at_ms && !arrays->prefilled) {
        arrays->examine_at_ms = now_ms + EXAMINE_MS;
        close_arrays(allocator, CLOSE_LITTLE_USED);
    }
    lock_release(&arrays->lock, LOCK_ARRAYS);
}

bool allocator_pause(struct allocator *allocator, bool may_fence)
{
    struct arrays *arrays = &allocator->arrays;
    int saved = errno;

    __atomic_store_n(&arrays->paused, true, __ATOMIC_SEQ_CST);
    close_arrays(allocator, CLOSE_ALL_WAITING);
    if (may_fence && arrays->rseq && arrays_nr_ids(arrays) && !os_fence())
        return false;
    /* A fork handler does not wait: those threads may need a lock that it holds. */
    while (__atomic_load_n(&arrays->batches_in_flight, __ATOMIC_SEQ_CST) &&
           !lock_is_held_for_fork(&arrays->lock))
        os_sleep_briefly();
    for (unsigned id = 0; may_fence && arrays->rseq && id < arrays_nr_ids(arrays); id++)
        for_each_closed(allocator, id, array_empty);
    for (; !may_fence && arrays->take_at_ms && os_precise_ms(); take_if_due(allocator))
        os_sleep_briefly();
    errno = saved;
    return true;
}

bool allocator_drain_with(struct allocator *allocator, bool may_fence)
{
    bool whole;

    lock_acquire(&allocator->arrays.lock, LOCK_ARRAYS);
    whole = allocator_pause(allocator, may_fence);
    arrays_resume(&allocator->arrays);
    lock_release(&allocator->arrays.lock, LOCK_ARRAYS);
    return whole;
}

bool allocator_drain(struct allocator *allocator)
{
    return allocator_drain_with(allocator, true);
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
 * each keeps a page occupied. So the arrays are then closed, and frees go to the arena until the
 * next allocation. With rseq, the objects of other ids follow at a later tick.
 */
void allocator_consider_drain(struct allocator *allocator)
{
    struct arrays *arrays = &allocator->arrays;

    if (likely(!nearly_all_are_freed(arrays)) || !lock_acquire_if_free(&arrays->lock, LOCK_ARRAYS))
        return;
    if (nearly_all_are_freed(arrays) && arrays->open_slots &&
        arena_is_worth_draining(&allocator->arena)) {
        store_relaxed(&arrays->draining, true);
        close_arrays(allocator, CLOSE_ALL);
    }
    store_relaxed(&arrays->high_water, load_relaxed(&arrays->outstanding));
    lock_release(&arrays->lock, LOCK_ARRAYS);
}
