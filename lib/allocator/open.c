/* Opening and closing arrays, and the bound on what the open ones hold together. */
#include "allocator/internal.h"

#include "os/memory.h"

static void set_capacity(struct arrays *arrays, struct array *array, size_t capacity)
{
    debug_assert(lock_is_held(&arrays->lock));
    store_relaxed(&arrays->open_slots, arrays->open_slots + capacity - array->capacity);
    store_relaxed(&array->capacity, capacity);
}

/* An array that then holds too much is flushed by its next free, or else closed by the decay. */
void arrays_share(struct arrays *arrays, unsigned class)
{
    size_t share = class_share(&arrays->classes[class], arrays->classes[class].nr_open);

    for (unsigned id = 0; id < arrays_nr_ids(arrays); id++) {
        struct array *array = arrays_find(arrays, id, class);

        if (array && array->capacity && array->capacity != share)
            set_capacity(arrays, array, share);
    }
}

void array_close(struct arrays *arrays, unsigned class, struct array *array)
{
    set_capacity(arrays, array, 0);
    add_relaxed(&arrays->classes[class].nr_open, -1);
}

/* Every array of a new set is closed, so adding one needs no lock. Keeps errno. */
static bool add_set(struct arrays *arrays, unsigned id)
{
    int saved = errno;
    struct array_set *set = os_map(arrays->set_bytes), *none = NULL;
    uint32_t nr_ids = arrays_nr_ids(arrays);

    errno = saved;
    if (!set)
        return false;
    while (nr_ids <= id && !__atomic_compare_exchange_n(&arrays->nr_ids, &nr_ids, id + 1, true,
                                                        __ATOMIC_RELAXED, __ATOMIC_RELAXED))
        ;
    if (!__atomic_compare_exchange_n(&arrays->sets[id], &none, set, false, __ATOMIC_RELEASE,
                                     __ATOMIC_RELAXED))
        os_unmap(set, arrays->set_bytes);
    return true;
}

/* Each open array has at least one slot, so only so many fit in the bound. */
static bool has_room(const struct array_class *class)
{
    return load_relaxed(&class->unbounded) ||
           load_relaxed(&class->nr_open) < (size_t) class->capacity * FULL_ARRAYS;
}

/*
 * A sequence reads the counts before the capacity. One that read them before the array was emptied
 * must not find it open, so the caller shows once more after that point that it has the id.
 */
static void open_locked(struct arrays *arrays, unsigned id, unsigned class)
{
    struct array_class *all = &arrays->classes[class];
    struct array *array = array_in_set(arrays, arrays_set(arrays, id), class);
    size_t share = class_share(all, all->nr_open + 1);

    if (array->capacity || !has_room(all))
        return;
    if (arrays->rseq) {
        if (!array_id_is_quiescent(arrays, id))
            return;
        array_empty(container_of(arrays, struct allocator, arrays), class, array);
        if (!array_id_is_quiescent(arrays, id))
            return;
    }
    array->seen_pushes = load_relaxed(&array->pushes) - share; /* It lasts one whole period. */
    store_relaxed(&array->tick_at, 0);
    set_capacity(arrays, array, share);
    bits_fill(arrays_set(arrays, id)->opened, class, class + 1, true);
    if (share != class_share(all, add_relaxed(&all->nr_open, 1) - 1))
        arrays_share(arrays, class);
}

/* The caller's array if it is open now, or NULL. */
static struct array *open_own(struct arrays *arrays, unsigned class, bool wait)
{
    struct array *array;
    unsigned id;

    if (!arrays->classes[class].capacity || (id = array_own_id(arrays)) >= PCPU_MAX_CPUS)
        return NULL;
    array = arrays_find(arrays, id, class);
    if (unlikely(!array || !load_relaxed(&array->capacity))) {
        if (!has_room(&arrays->classes[class]) || (!arrays_set(arrays, id) && !add_set(arrays, id)))
            return NULL;
        if (wait && !lock_is_held_for_fork(&arrays->lock))
            lock_acquire(&arrays->lock, LOCK_ARRAYS);
        else if (!lock_is_free(&arrays->lock) || !lock_acquire_if_free(&arrays->lock, LOCK_ARRAYS))
            return NULL;
        open_locked(arrays, id, class);
        lock_release(&arrays->lock, LOCK_ARRAYS);
        array = arrays_find(arrays, id, class);
    }
    return array && load_relaxed(&array->capacity) && lock_is_free(&arrays_set(arrays, id)->lock)
               ? array
               : NULL;
}

struct array *array_open_own(struct arrays *arrays, unsigned class)
{
    return open_own(arrays, class, false);
}

void array_open_for_prefill(struct arrays *arrays, unsigned class)
{
    if (!__atomic_load_n(&arrays->prefilled, __ATOMIC_ACQUIRE)) {
        lock_acquire(&arrays->lock, LOCK_ARRAYS);
        store_relaxed(&arrays->classes[class].unbounded, true);
        arrays_share(arrays, class);
        __atomic_store_n(&arrays->prefilled, true, __ATOMIC_RELEASE);
        lock_release(&arrays->lock, LOCK_ARRAYS);
    }
    open_own(arrays, class, true);
}

bool array_open(struct arrays *arrays, unsigned class, size_t *held)
{
    struct array *array = array_open_own(arrays, class);

    if (!array)
        return false;
    *held = array_held(array);
    if (*held >= load_relaxed(&array->capacity))
        *held = arrays->classes[class].capacity;
    return true;
}
