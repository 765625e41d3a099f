/* Opening arrays, and the bound on what the open ones hold together. */
#include "array/internal.h"

#include "os/memory.h"

/* The capacity of each of `nr_open` open arrays. Past FULL_ARRAYS, it halves as they double. */
static size_t share_of(const struct array_class *class, size_t nr_open)
{
    if (likely(nr_open <= FULL_ARRAYS) || load_relaxed(&class->unbounded))
        return class->capacity;
    return max_size((size_t) class->capacity * FULL_ARRAYS >> (high_bit(nr_open - 1) + 1), 1);
}

size_t array_refill_count(const struct arrays *arrays, unsigned class)
{
    const struct array_class *all = &arrays->classes[class];
    size_t share = share_of(all, load_relaxed(&all->nr_open));

    return min_size(all->refill ? min_size(all->refill, share) : (share + 1) / 2, ARRAY_BATCH);
}

/* An array that then holds too much is flushed by its next free, or else closed by the decay. */
void arrays_share(struct arrays *arrays, unsigned class)
{
    size_t share = share_of(&arrays->classes[class], arrays->classes[class].nr_open);

    debug_assert(lock_is_held(&arrays->lock));
    for (unsigned id = 0; arrays->classes[class].nr_open && id < arrays_nr_ids(arrays); id++) {
        struct array *array = arrays_find(arrays, id, class);

        if (array && array->capacity && array->capacity != share)
            store_relaxed(&array->capacity, share);
    }
}

/* Maps an id's set if it has none. Its arrays are all closed, so it needs no lock. Keeps errno. */
static bool ensure_set(struct arrays *arrays, unsigned id)
{
    struct array_set *set, *none = NULL;
    int saved = errno;

    if (arrays_set(arrays, id))
        return true;
    set = os_map(arrays->set_bytes);
    errno = saved;
    if (!set)
        return false;
    raise_to(&arrays->nr_ids, id + 1);
    if (!__atomic_compare_exchange_n(&arrays->sets[id], &none, set, false, __ATOMIC_RELEASE,
                                     __ATOMIC_RELAXED))
        os_unmap(set, arrays->set_bytes);
    return true;
}

/* An open array has at least one slot, so the bound of FULL_ARRAYS also limits how many open. */
static bool may_open(const struct arrays *arrays, const struct array_class *class)
{
    return class->capacity && !load_relaxed(&arrays->nr_drains) &&
           (load_relaxed(&class->unbounded) ||
            load_relaxed(&class->nr_open) < (size_t) class->capacity * FULL_ARRAYS);
}

/*
 * Some of a closed array's objects may have been taken, so it is emptied before it opens. The
 * caller may lose its id at any time, so the id is checked twice:
 *
 *  1. Before the emptying, no push or pop from before the array closed may be left.
 *  2. Afterwards, none may be left that began meanwhile. A pop reads the counts before the
 *     capacity, so one with the old counts would find the array open and take a freed object.
 */
static void open_locked(struct arrays *arrays, unsigned id, unsigned class)
{
    struct array_class *all = &arrays->classes[class];
    struct array *array = array_at(arrays_set(arrays, id), all->offset);
    size_t share = share_of(all, all->nr_open + 1);

    if (array->capacity || !may_open(arrays, all) || !array_id_is_quiescent(arrays, id))
        return;
    array_take(arrays, class, array, array_held(array), SIZE_MAX);
    array_forget(all, array);
    if (!array_id_is_quiescent(arrays, id))
        return;
    /* It looks busy to the next examination, which may come at once, and so stays open. */
    array->seen_pushes = load_relaxed(&array->pushes) - share;
    store_relaxed(&array->clock_at, 0);
    store_relaxed(&array->capacity, share);
    bits_fill(arrays_set(arrays, id)->opened, class, class + 1, true);
    if (share != share_of(all, add_relaxed(&all->nr_open, 1) - 1))
        arrays_share(arrays, class);
}

struct array *array_open_own(struct arrays *arrays, unsigned class)
{
    struct array *array;
    unsigned id;

    if (!arrays->classes[class].capacity || (id = array_own_id(arrays)) >= PCPU_MAX_CPUS)
        return NULL;
    array = arrays_find(arrays, id, class);
    if (unlikely(!array || !array_capacity(array))) {
        if (!may_open(arrays, &arrays->classes[class]) || !ensure_set(arrays, id) ||
            !lock_is_free(&arrays->lock) || !lock_acquire_if_free(&arrays->lock, LOCK_ARRAYS))
            return NULL;
        open_locked(arrays, id, class);
        lock_release(&arrays->lock, LOCK_ARRAYS);
        array = arrays_find(arrays, id, class);
    }
    if (!array || !array_capacity(array) || !lock_is_free(&arrays_set(arrays, id)->lock))
        return NULL;
    return array;
}

bool array_open_for_prefill(struct arrays *arrays, unsigned class)
{
    unsigned id = array_own_id(arrays);
    bool has_set = id < PCPU_MAX_CPUS && ensure_set(arrays, id);

    if (load_relaxed(&arrays->examine_at_ms) == UINT64_MAX && array_open_own(arrays, class))
        return true;
    lock_acquire(&arrays->lock, LOCK_ARRAYS);
    store_relaxed(&arrays->examine_at_ms, UINT64_MAX);
    store_relaxed(&arrays->classes[class].unbounded, true);
    arrays_share(arrays, class);
    if (has_set)
        open_locked(arrays, id, class);
    lock_release(&arrays->lock, LOCK_ARRAYS);
    return has_set || id >= PCPU_MAX_CPUS;
}
