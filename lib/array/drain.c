/*
 * Emptying the arrays of other ids. There are two steps: *close* an array, so that every new push
 * and pop misses it, and then *collect* its objects. Collecting only raises `taken`. The counts
 * stay as they are until a thread of the array's own id reopens it.
 *
 * One push or pop may still be in flight on that id. It can be stopped for any time without a
 * restart, as when a hypervisor takes its CPU away. So the whole array is collected only once the
 * id is quiescent: after the rseq fence, or when array_id_is_quiescent() says so.
 *
 * The decay and malloc() may not use the fence, since a seccomp filter may kill the process for it.
 * They wait for a *grace period*, and then take the objects that the sequence cannot touch. This is
 * Dekker's algorithm. A pop stores `popping` and then loads `capacity`; here, `capacity` is stored
 * and then `popping` is loaded. So a pop that can still commit has announced how many objects it
 * takes from the top, and those are left. A push that can still commit writes only above the top.
 *
 * The pop has no barrier between its store and its load, and the grace period stands in for it.
 * That assumes nothing about how long a sequence takes, only that a store does not stay in a CPU's
 * store buffer for so long. A running CPU drains the buffer continuously, and a context switch, in
 * the kernel or in a hypervisor, includes a barrier.
 */
#include "array/internal.h"

#include "os/clock.h"
#include "os/sync.h"

/* An array that has had fewer pushes than its capacity in this time is closed. */
#define EXAMINE_MS 1500

/* Closes an array if it has been little used, or in any case with `even_busy`. */
static void close_array(struct arrays *arrays, struct array_set *set, unsigned class,
                        bool even_busy)
{
    struct array *array = array_at(set, arrays_offset(arrays, class));
    uint64_t pushes = load_relaxed(&array->pushes), recent = pushes - array->seen_pushes;
    bool closes = array->capacity && (even_busy || recent < array->capacity);

    debug_assert(lock_is_held(&arrays->lock));
    array->seen_pushes = pushes;
    if (closes) {
        store_relaxed(&array->capacity, 0);
        add_relaxed(&arrays->classes[class].nr_open, -1U);
    }
    /* A closed array has recent pushes if one was in flight when it closed. */
    if (!array->capacity && (closes || recent) && array_held(array) > array->taken) {
        /* The grace period starts once the store is visible. A coarse clock might lag. */
        cpu_fence();
        array->closed_ms = (uint32_t)os_precise_ms();
        set->to_collect = true;
        store_relaxed(&arrays->collect_at_ms, 1);
    }
}

static void close_arrays(struct arrays *arrays, bool even_busy)
{
    for (unsigned id = 0; id < arrays_nr_ids(arrays); id++) {
        struct array_set *set = arrays_set(arrays, id);

        if (!set)
            continue;
        set_for_each_class(class, set)
            close_array(arrays, set, class, even_busy);
    }
    if (arrays_nr_ids(arrays) > FULL_ARRAYS) /* The arrays that stay open may grow. */
        for (unsigned class = 0; class < arrays->nr_classes; ++class)
            arrays_share(arrays, class);
}

size_t array_take(struct arrays *arrays, unsigned class, struct array *array, size_t top,
                  size_t most)
{
    size_t taken = array->taken, count = min_size(top - min_size(top, taken), most);

    debug_assert(lock_is_held(&arrays->lock) && !array->capacity);
    debug_assert(taken <= array_held(array) && top <= arrays->classes[class].capacity);
    if (count) {
        store_relaxed(&array->taken, (uint32_t)(taken + count));
        arrays->release(arrays, class, array->slots + taken, count);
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

/*
 * Takes up to *budget objects, and subtracts them from it. `fenced` says that the rseq fence has
 * run since the last array closed. Returns when to come back: 1 means at once, and 0 never.
 */
static uint64_t collect_set(struct arrays *arrays, unsigned id, bool fenced, uint64_t now_ms,
                            size_t *budget)
{
    struct array_set *set = arrays_set(arrays, id);
    bool quiescent = fenced || array_id_is_quiescent(arrays, id);
    uint64_t again_ms = 0;

    if (!quiescent && !arrays_use_rseq()) /* A pop under the try-lock does not announce itself. */
        return 1;
    if (!quiescent && (!set->to_collect || !now_ms)) /* A clock that is refused reads 0. */
        return 0;
    set_for_each_class(class, set) {
        struct array *array = array_at(set, arrays_offset(arrays, class));
        uint32_t waited_ms = (uint32_t)now_ms - array->closed_ms;

        if (array->capacity)
            continue;
        if (quiescent)
            *budget -= array_take(arrays, class, array, array_held(array), *budget);
        else if (waited_ms <= GRACE_MS)
            again_ms = max_size(again_ms, now_ms - waited_ms + GRACE_MS + 1);
        else if (array->closed_ms)
            *budget -= array_take(arrays, class, array, unclaimed_slots(array), *budget);
    }
    set->to_collect = again_ms || !*budget;
    return *budget ? again_ms : 1;
}

/* Returns whether it took any object, and says in `collect_at_ms` when to go on. */
static bool collect(struct arrays *arrays, size_t most, bool fenced)
{
    uint64_t now_ms = os_precise_ms(), again_ms = 0;
    size_t budget = most;

    for (unsigned id = 0; id < arrays_nr_ids(arrays) && budget; id++)
        if (arrays_set(arrays, id))
            again_ms = max_size(again_ms, collect_set(arrays, id, fenced, now_ms, &budget));
    store_relaxed(&arrays->collect_at_ms, again_ms);
    return budget < most;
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
    bool took;

    if (!lock_acquire_if_free(&arrays->lock, LOCK_ARRAYS))
        return false;
    took = collect(arrays, COLLECT_OBJECTS, false);
    lock_release(&arrays->lock, LOCK_ARRAYS);
    return took;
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

bool arrays_drain(struct arrays *arrays, enum drain_way way)
{
    /* A fork handler waits for no other thread, which may need a lock that it holds, or be gone. */
    bool may_wait = !lock_is_held_for_fork(&arrays->lock);
    bool fences, fenced;
    int saved = errno;

    /* Arrays may reopen during this sleep, so the threads that are running do not slow down. */
    if (arrays_use_rseq() && way == DRAIN_BY_WAITING) {
        close_all(arrays);
        if (collect_all(arrays, false)) {
            os_sleep_ms(GRACE_MS + 2);
            collect_all(arrays, false);
        }
    }
    /* This pairs with arrays_begin_batch(). */
    __atomic_add_fetch(&arrays->nr_drains, 1, __ATOMIC_SEQ_CST);
    close_all(arrays);
    fences = arrays_use_rseq() && way == DRAIN_BY_FENCE && arrays_nr_ids(arrays);
    fenced = fences && os_fence();
    saved = fences && !fenced ? errno : saved;
    while (__atomic_load_n(&arrays->nr_batches, __ATOMIC_SEQ_CST) && may_wait)
        os_sleep_briefly();
    while (collect_all(arrays, fenced) && !arrays_use_rseq() && may_wait)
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
