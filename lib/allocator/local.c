/* The caller's own arrays: pushes and pops on either path, and opening an array on first use. */
#include "allocator/array.h"

#include "allocator/locked.h"
#include "allocator/sequence.h"
#include "os/memory.h"

#include <errno.h>

uint64_t array_empty_set[MAX_ARRAY_OFFSET + sizeof(struct array) / sizeof(uint64_t)];

/* PCPU_MAX_CPUS or more for a thread that can have no arrays. */
static unsigned own_id(const struct arrays *arrays)
{
    if (!arrays->rseq)
        return locked_id(arrays);
    if (unlikely(cpu_thread_left_rseq()))
        return PCPU_MAX_CPUS;
    return arrays->by_cpu ? cpu_current() : cpu_current_cid();
}

size_t array_pop(struct arrays *arrays, unsigned class, void **objects, size_t count)
{
    size_t offset = arrays->classes[class].offset;

    if (!count || !arrays->classes[class].capacity)
        return 0;
    return arrays->rseq ? sequence_pop_many(arrays, offset, objects, count)
                        : locked_pop_many(arrays, offset, objects, count);
}

size_t array_push(struct arrays *arrays, unsigned class, void *const *objects, size_t count)
{
    size_t offset = arrays->classes[class].offset;

    if (!count || !arrays->classes[class].capacity)
        return 0;
    return arrays->rseq ? sequence_push_many(arrays, offset, objects, count)
                        : locked_push_many(arrays, offset, objects, count);
}

/* The arrays' lock is held, so there is no pause for arrays_resume() to end. */
static bool add_set(struct arrays *arrays, unsigned id)
{
    struct array_set *set = os_map(arrays->set_bytes);

    if (!set)
        return false;
    for (unsigned gap = arrays->nr_ids; gap < id; gap++)
        store_relaxed(&arrays->sets[gap], (struct array_set *)array_empty_set);
    __atomic_store_n(&arrays->sets[id], set, __ATOMIC_RELEASE);
    store_relaxed(&arrays->nr_ids, (uint32_t)max_size(arrays->nr_ids, id + 1));
    arrays_resume(arrays);
    return true;
}

/* The thread may no longer have `id`. That is safe, since a capacity may rise at any time. */
static struct array *open_array(struct arrays *arrays, unsigned id, unsigned class)
{
    struct array *array = NULL;
    int saved = errno;

    lock_acquire(&arrays->lock, LOCK_ARRAYS);
    if (arrays_set(arrays, id) || add_set(arrays, id)) {
        array = array_in_set(arrays, arrays->sets[id], class);
        store_relaxed(&arrays->open_slots,
                      arrays->open_slots + arrays->classes[class].capacity - array->capacity);
        store_relaxed(&array->capacity, arrays->classes[class].capacity);
        bits_fill(arrays->sets[id]->opened, class, class + 1, true);
    }
    lock_release(&arrays->lock, LOCK_ARRAYS);
    errno = saved;
    return array;
}

bool array_open(struct arrays *arrays, unsigned class, size_t *held)
{
    struct array *array;
    unsigned id;

    if (!arrays->classes[class].capacity)
        return false;
    id = own_id(arrays);
    if (id >= PCPU_MAX_CPUS || load_relaxed(&arrays->paused))
        return false;
    array = arrays_find(arrays, id, class);
    if (!array || !load_relaxed(&array->capacity))
        array = open_array(arrays, id, class);
    if (!array || load_relaxed(&arrays_set(arrays, id)->lock.state) != LOCK_FREE)
        return false;
    *held = array_held(array);
    return true;
}
