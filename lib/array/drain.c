/*
 * Emptying the arrays of other ids. There are two steps: *close* an array, so that every new push
 * and pop misses it, and then *collect* its objects.
 *
 * In between, one sequence may still be in flight on that id. It can be stopped for any time
 * without a restart, as when a hypervisor takes its CPU away. The whole array can be collected once
 * there is no such sequence: on the caller's own id, under the set's try-lock where there is no
 * rseq, and after the rseq fence.
 *
 * The decay and malloc() may not use the fence, since a seccomp filter may kill the process for it.
 * They wait for a *grace period*, and then take the objects that the sequence cannot touch. This is
 * Dekker's algorithm. A pop stores `popping` and then loads `capacity`; here, `capacity` is stored
 * and then `popping` is loaded. So a pop that can still commit has announced how many objects it
 * takes from the top, and those are left. A push that can still commit writes only above the top.
 * The counts stay as they are, since either may yet store one, and `taken` records what is gone.
 *
 * The pop has no barrier between its store and its load, and the grace period stands in for it.
 * That assumes nothing about how long a sequence takes, only that a store does not stay in a CPU's
 * store buffer for so long. A running CPU drains the buffer continuously, and a context switch, in
 * the kernel or in a hypervisor, includes a barrier.
 */
#include "array/internal.h"

#include "os/clock.h"
#include "os/sync.h"

#define GRACE_MS 20

/* An array that has had fewer pushes than its capacity in this time is closed. */
#define EXAMINE_MS 1500

/* Closing */

/*
 * Closes an array if it has been little used, or in any case with `even_busy`. Returns whether a
 * grace period has to start, because the array is closed and has newly seen objects.
 */
static bool close_array(struct arrays *arrays, unsigned class, struct array *array, bool even_busy)
{
    uint64_t pushes = load_relaxed(&array->pushes), recent = pushes - array->seen_pushes;
    bool closes = array->capacity && (even_busy || recent < array->capacity);

    if (closes)
        array_close(arrays, class, array);
    array->seen_pushes = pushes;
    /* A closed array has recent pushes if one was in flight when it closed. */
    return !array->capacity && (closes || recent) && array_held(array) > array->taken;
}

/* The lock is held. */
static void close_arrays(struct arrays *arrays, bool even_busy)
{
    for (unsigned id = 0; id < arrays_nr_ids(arrays); id++) {
        struct array_set *set = arrays_set(arrays, id);
        bool has_objects = false;

        if (!set)
            continue;
        set_for_each_class(class, set)
        {
            has_objects |= close_array(arrays, class, arrays_find(arrays, id, class), even_busy);
        }
        if (has_objects) {
            /* The grace period starts once the stores are visible. A coarse clock might lag. */
            cpu_fence();
            set->closed_ms = os_precise_ms();
            store_relaxed(&arrays->collect_at_ms, 1);
        }
    }
    for (unsigned class = 0; arrays_nr_ids(arrays) > FULL_ARRAYS && class < arrays->nr_classes;
         ++class)
        arrays_share(arrays, class);
}

/* Collecting */

/* Releases the objects in the slots below `top` that have not been taken yet. */
static size_t take_below(struct arrays *arrays, unsigned class, struct array *array, size_t top)
{
    size_t taken = array->taken;

    debug_assert(lock_is_held(&arrays->lock) && !array->capacity);
    debug_assert(taken <= top && top <= arrays->classes[class].capacity);
    store_relaxed(&array->taken, top);
    if (top > taken)
        arrays->release(arrays, class, array->slots + taken, top - taken);
    return top - taken;
}

size_t array_empty(struct arrays *arrays, unsigned class, struct array *array)
{
    size_t count = 0;

    if (array_held(array)) {
        count = take_below(arrays, class, array, array_held(array));
        array_forget(&arrays->classes[class], array);
    }
    return count;
}

/*
 * How many of the lowest slots no pop in flight can touch, once the grace period is over. It goes
 * by `seen_pushes`, since the slot of a later push may not be visible yet.
 */
static size_t unclaimed_slots(const struct array *array)
{
    uint64_t pops = max_size(load_relaxed(&array->pops), load_relaxed(&array->popping));

    return array->seen_pushes > pops ? array->seen_pushes - pops : 0;
}

/* Releases up to `most` objects, and returns how many. `whole` says that nothing can commit. */
static size_t collect_array(struct arrays *arrays, unsigned class, struct array *array, bool whole,
                            size_t most)
{
    size_t top = whole ? array_held(array) : unclaimed_slots(array);
    size_t count = top - min_size(top, array->taken);

    if (whole && count <= most)
        return array_empty(arrays, class, array);
    return take_below(arrays, class, array, array->taken + min_size(count, most));
}

/* One pass over the sets. */
struct collection {
    size_t budget; /* How many more objects it may take. */
    bool fenced;   /* The rseq fence has run since the last array closed. */
    uint64_t now_ms;
};

/* Returns when to come back for the rest of the set's objects: 1 means at once, and 0 never. */
static uint64_t collect_set(struct arrays *arrays, unsigned id, struct collection *collection)
{
    struct array_set *set = arrays_set(arrays, id);
    bool whole = true; /* No push or pop is in flight on the set's closed arrays. */

    if (!set)
        return 0;
    if (arrays_use_rseq())
        whole = collection->fenced || array_id_is_quiescent(arrays, id);
    else if (!lock_try(&set->lock))
        return 1;
    if (!whole && !set->closed_ms) /* There is nothing to take, or no clock. */
        return 0;
    if (!whole && collection->now_ms <= set->closed_ms + GRACE_MS)
        return set->closed_ms + GRACE_MS + 1;
    set_for_each_class(class, set)
    {
        struct array *array = arrays_find(arrays, id, class);

        if (!array->capacity && collection->budget)
            collection->budget -= collect_array(arrays, class, array, whole, collection->budget);
    }
    if (!arrays_use_rseq())
        lock_release_tried(&set->lock);
    if (!collection->budget)
        return 1;
    set->closed_ms = 0; /* The later passes of a long collection skip this set's arrays. */
    return 0;
}

/* Returns how many objects it took, and says in `collect_at_ms` when to go on. The lock is held. */
static size_t collect(struct arrays *arrays, size_t budget, bool fenced)
{
    struct collection collection = {budget, fenced, os_precise_ms()};
    uint64_t again_ms = 0;

    for (unsigned id = 0; id < arrays_nr_ids(arrays) && collection.budget; id++)
        again_ms = max_size(again_ms, collect_set(arrays, id, &collection));
    store_relaxed(&arrays->collect_at_ms, again_ms);
    return budget - collection.budget;
}

/* The decay */

void arrays_decay(struct arrays *arrays, uint64_t now_ms)
{
    if (!lock_acquire_if_free(&arrays->lock, LOCK_ARRAYS))
        return;
    if (now_ms >= arrays->examine_at_ms) {
        store_relaxed(&arrays->examine_at_ms, now_ms + EXAMINE_MS);
        close_arrays(arrays, false);
    }
    lock_release(&arrays->lock, LOCK_ARRAYS);
}

bool arrays_collect(struct arrays *arrays)
{
    size_t count;

    if (!lock_acquire_if_free(&arrays->lock, LOCK_ARRAYS))
        return false;
    count = collect(arrays, COLLECT_OBJECTS, false);
    lock_release(&arrays->lock, LOCK_ARRAYS);
    return count;
}

/*
 * A drain. Each step takes the lock for itself, so no thread sleeps or fences under it. A fork
 * handler is the exception, since the fork holds the lock.
 */

static void close_all(struct arrays *arrays)
{
    lock_acquire(&arrays->lock, LOCK_ARRAYS);
    close_arrays(arrays, true);
    lock_release(&arrays->lock, LOCK_ARRAYS);
}

/* Returns whether objects are left. */
static bool collect_all(struct arrays *arrays, bool fenced)
{
    bool left;

    lock_acquire(&arrays->lock, LOCK_ARRAYS);
    collect(arrays, SIZE_MAX, fenced);
    left = arrays->collect_at_ms;
    lock_release(&arrays->lock, LOCK_ARRAYS);
    return left;
}

/* A fork handler waits for no other thread, which may need a lock that it holds, or be gone. */
static bool may_wait(const struct arrays *arrays)
{
    return !lock_is_held_for_fork(&arrays->lock);
}

/* Arrays may open again meanwhile, so the threads that are running do not slow down. */
static void collect_after_grace(struct arrays *arrays)
{
    close_all(arrays);
    if (collect_all(arrays, false)) {
        os_sleep_ms(GRACE_MS + 2);
        collect_all(arrays, false);
    }
}

bool arrays_drain(struct arrays *arrays, enum drain_way way)
{
    bool fences, fenced;
    int saved = errno;

    if (arrays_use_rseq() && way == DRAIN_BY_WAITING)
        collect_after_grace(arrays);
    /* This pairs with arrays_begin_batch(). */
    __atomic_add_fetch(&arrays->nr_drains, 1, __ATOMIC_SEQ_CST);
    close_all(arrays);
    fences = arrays_use_rseq() && way == DRAIN_BY_FENCE && arrays_nr_ids(arrays);
    fenced = fences && os_fence();
    saved = fences && !fenced ? errno : saved;
    while (__atomic_load_n(&arrays->nr_batches, __ATOMIC_SEQ_CST) && may_wait(arrays))
        os_sleep_briefly();
    while (collect_all(arrays, fenced) && !arrays_use_rseq() && may_wait(arrays))
        os_sleep_briefly(); /* A thread has the try-lock of a set. */
    errno = saved;
    return fenced || !fences;
}

/* The count may be 0 already: a callback can fork during a drain, and the child's is reset. */
void arrays_end_drain(struct arrays *arrays)
{
    uint32_t count = load_relaxed(&arrays->nr_drains);

    while (count && !__atomic_compare_exchange_n(&arrays->nr_drains, &count, count - 1, true,
                                                 __ATOMIC_RELEASE, __ATOMIC_RELAXED))
        continue;
}
