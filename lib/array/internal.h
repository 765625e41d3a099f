/* What the files of this folder share. */
#ifndef PCPU_ARRAY_INTERNAL_H
#define PCPU_ARRAY_INTERNAL_H

#include "array/array.h"
#include "cpu/active.h"

static inline unsigned arrays_nr_ids(const struct arrays *arrays)
{
    return (unsigned)load_relaxed(&arrays->nr_ids);
}

/* An id's set, or NULL. */
static inline struct array_set *arrays_set(const struct arrays *arrays, unsigned id)
{
    return __atomic_load_n(&arrays->sets[id], __ATOMIC_ACQUIRE);
}

static inline struct array *array_at(const struct array_set *set, size_t offset)
{
    return (struct array *)((uint64_t *)set + offset);
}

/* NULL unless that id has ever opened its array of that class. */
static inline struct array *arrays_find(const struct arrays *arrays, unsigned id, unsigned class)
{
    const struct array_set *set = arrays_set(arrays, id);

    return set && bits_test(set->opened, class) ? array_at(set, arrays_offset(arrays, class))
                                                : NULL;
}

/* Runs over the classes whose arrays have ever been opened in a set. */
#define set_for_each_class(class, set)                                                             \
    for (unsigned(class) = 0;                                                                      \
         ((class) = (unsigned)bits_find((set)->opened, (class), MAX_CLASSES, true)) < MAX_CLASSES; \
         ++(class))

/*
 * An id is *quiescent* when every push or pop that began on it has ended or will be restarted, and
 * every later one sees what the caller has stored. This tells so without the rseq fence or a wait.
 */
static inline bool array_id_is_quiescent(const struct arrays *arrays, unsigned id)
{
    struct lock *lock = &arrays_set(arrays, id)->lock;

    if (arrays_use_rseq()) { /* Only one thread at a time can have the id. */
        cpu_fence();
        return array_own_id(arrays) == id;
    }
    if (!lock_try(lock))
        return false;
    lock_release_tried(lock);
    return true;
}

/* The arrays' lock is held in the rest. */

/* Gives the open arrays of a class their share of its bound. */
void arrays_share(struct arrays *arrays, unsigned class);

/* Releases the objects below slot `top` of a closed array, up to `most`, and returns how many. */
size_t array_take(struct arrays *arrays, unsigned class, struct array *array, size_t top,
                  size_t most);

/* Makes an array empty without releasing its objects. No push or pop can commit on it. */
void array_forget(struct array_class *class, struct array *array);

#endif
