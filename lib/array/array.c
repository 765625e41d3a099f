/* The arrays of all ids together: their layout, their counts, and fork(). */
#include "array/internal.h"

#include "os/memory.h"

_Static_assert(sizeof(struct array_set) <= ARRAY_FIRST_OFFSET * sizeof(uint64_t),
               "a set's header ends before its first array");

static size_t array_bytes(const struct array_class *class)
{
    return align_up(sizeof(struct array) + class->capacity * sizeof(void *), CACHE_LINE);
}

void arrays_init(struct arrays *arrays, struct array_class *classes, unsigned nr_classes,
                 bool by_cpu, array_releaser *release)
{
    debug_assert(nr_classes <= MAX_CLASSES);
    arrays->by_cpu = by_cpu;
    arrays->id_offset = by_cpu ? pcpu_abi.cpu_offset : cpu_config.cid_offset;
    arrays->classes = classes;
    arrays->nr_classes = nr_classes;
    arrays->release = release;
    arrays->set_bytes = ARRAY_FIRST_OFFSET * sizeof(uint64_t);
    for (struct array_class *class = classes; class < classes + nr_classes; ++class) {
        class->offset = class->capacity ? (uint32_t)(arrays->set_bytes / sizeof(uint64_t)) : 0;
        arrays->set_bytes += class->capacity ? array_bytes(class) : 0;
    }
}

void arrays_enable_fast_path(struct arrays *arrays)
{
    if (arrays_use_rseq())
        __atomic_store_n(&arrays->fast_path, pcpu_abi.cs_offset, __ATOMIC_SEQ_CST);
}

void arrays_destroy(struct arrays *arrays)
{
    for (unsigned id = 0; id < arrays_nr_ids(arrays); id++)
        if (arrays_set(arrays, id))
            os_unmap(arrays->sets[id], arrays->set_bytes);
}

/* A call in flight can leave a difference below zero for a moment. */
static uint64_t at_least_zero(uint64_t difference)
{
    return (int64_t)difference < 0 ? 0 : difference;
}

struct array_counts arrays_count(const struct arrays *arrays, unsigned class, unsigned step)
{
    struct array_class *first = &arrays->classes[class];
    struct array_counts counts = {0};
    uint64_t pushes = 0, pops = 0;

    for (; class < arrays->nr_classes; class += step) {
        const struct array_class *totals = &arrays->classes[class];

        for (unsigned id = 0; id < arrays_nr_ids(arrays); id++) {
            const struct array *array = arrays_find(arrays, id, class);

            if (!array)
                continue;
            pushes += __atomic_load_n(&array->pushes, __ATOMIC_ACQUIRE);
            pops += __atomic_load_n(&array->pops, __ATOMIC_ACQUIRE);
            counts.cached += min_size(
                at_least_zero(array_held(array) - load_relaxed(&array->taken)), totals->capacity);
        }
        /* These come after the arrays, so they include every batch that was seen there. */
        pushes -= load_relaxed(&totals->refilled);
        pops -= load_relaxed(&totals->flushed);
        counts.allocs += load_relaxed(&totals->alloc_misses);
        counts.frees += load_relaxed(&totals->free_misses);
    }
    /* The hits are too low while a batch is in flight, and a total must not fall. */
    counts.alloc_hits = raise_to(&first->reported_alloc_hits, at_least_zero(pops));
    counts.free_hits = raise_to(&first->reported_free_hits, at_least_zero(pushes));
    counts.allocs += counts.alloc_hits;
    counts.frees += counts.free_hits;
    return counts;
}

/* The objects that a class has taken from the arena, less those that it has given back. */
static uint64_t class_outstanding(const struct array_class *class)
{
    return load_relaxed(&class->refilled) + load_relaxed(&class->alloc_misses) -
           load_relaxed(&class->flushed) - load_relaxed(&class->free_misses);
}

size_t arrays_share_of_objects(const struct arrays *arrays, unsigned class, unsigned other)
{
    return at_least_zero(class_outstanding(&arrays->classes[class]) +
                         class_outstanding(&arrays->classes[other])) /
           max_size(arrays_nr_ids(arrays), 1);
}

void array_forget(struct array_class *class, struct array *array)
{
    __atomic_add_fetch(&class->flushed, array_held(array), __ATOMIC_SEQ_CST);
    store_relaxed(&array->pops, load_relaxed(&array->pushes));
    store_relaxed(&array->taken, 0);
}

/* The lock keeps out a decay, which another thread may be running. */
void arrays_forget_objects(struct arrays *arrays)
{
    lock_acquire(&arrays->lock, LOCK_ARRAYS);
    for (unsigned class = 0; class < arrays->nr_classes; ++class) {
        struct array_counts counts = arrays_count(arrays, class, arrays->nr_classes);

        add_relaxed(&arrays->classes[class].free_misses, counts.allocs - counts.frees);
        for (unsigned id = 0; id < arrays_nr_ids(arrays); id++) {
            struct array *array = arrays_find(arrays, id, class);

            if (array)
                array_forget(&arrays->classes[class], array);
        }
    }
    lock_release(&arrays->lock, LOCK_ARRAYS);
}

size_t arrays_metadata_bytes(const struct arrays *arrays)
{
    size_t pages = 0;

    for (unsigned id = 0; id < arrays_nr_ids(arrays); id++) {
        size_t counted = arrays_set(arrays, id) != NULL; /* The set's pages that are counted. */

        pages += counted;
        for (unsigned class = 0; class < arrays->nr_classes; ++class) {
            size_t from = arrays->classes[class].offset * sizeof(uint64_t);
            size_t end = divide_up(from + array_bytes(&arrays->classes[class]), os_page_bytes);

            if (arrays_find(arrays, id, class)) {
                pages += end - max_size(counted, from / os_page_bytes);
                counted = end;
            }
        }
    }
    return pages * os_page_bytes;
}

size_t arrays_untouched_pages(const struct arrays *arrays)
{
    size_t from = divide_up((uintptr_t)(arrays->sets + arrays_nr_ids(arrays)), os_page_bytes);
    size_t to = (uintptr_t)(arrays->sets + COUNT_OF(arrays->sets)) / os_page_bytes;

    return max_size(from, to) - from;
}

/* Reads `pushes` first: in an array that is in use, that can only understate what it holds. */
static bool array_is_sound(const struct array *array, size_t capacity)
{
    uint64_t pushes = __atomic_load_n(&array->pushes, __ATOMIC_ACQUIRE);

    return (int64_t)(pushes - load_relaxed(&array->pops)) <= (int64_t)capacity &&
           array->capacity <= capacity &&
           (!array->taken || (!array->capacity && array->taken <= array_held(array)));
}

bool arrays_check(struct arrays *arrays)
{
    bool sound = true;

    lock_acquire(&arrays->lock, LOCK_ARRAYS);
    for (unsigned id = 0; id < arrays_nr_ids(arrays); id++)
        for (unsigned class = 0; class < arrays->nr_classes; ++class) {
            const struct array *array = arrays_find(arrays, id, class);

            sound = sound && (!array || array_is_sound(array, arrays->classes[class].capacity));
        }
    lock_release(&arrays->lock, LOCK_ARRAYS);
    return sound;
}

void arrays_at_fork(struct arrays *arrays, enum fork_phase phase)
{
    if (phase == FORK_CHILD) { /* The other threads are gone, and their batches are lost. */
        arrays->nr_batches = arrays->nr_drains = 0;
        for (unsigned id = 0; !arrays_use_rseq() && id < arrays_nr_ids(arrays); id++)
            if (arrays_set(arrays, id))
                lock_release_tried(&arrays->sets[id]->lock);
    }
    lock_at_fork(&arrays->lock, phase);
}
