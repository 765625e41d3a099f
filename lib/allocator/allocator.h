/*
 * An allocator is what a pool, a cache and a heap have in common: per-CPU arrays in front of an
 * arena, an audit, a name, and a place in the registry, through which fork() and the dumps reach
 * them all.
 *
 * A fast path pops or pushes one object, inline. Everything else goes through allocator_alloc() and
 * allocator_free(), which refill an empty array and flush half of a full one. Class 0 of a pool or
 * heap has no array. The calls that free keep errno.
 */
#ifndef PCPU_ALLOCATOR_ALLOCATOR_H
#define PCPU_ALLOCATOR_ALLOCATOR_H

#include "arena/arena.h"
#include "array/array.h"
#include "audit/audit.h"
#include "base/probe.h"
#include "profile/profile.h"

#include <pcpu/pool.h>

struct allocator;

/* For the snapshot of a heap's chunk: the objects of the span that starts at a unit. */
struct span_snapshot {
    uint32_t object_bytes; /* It is 0 if no span starts there. */
    uint32_t nr_objects;
};

/* `bytes` of the `mapped_bytes` hold an object. They are 0 in a mapping that is kept for reuse. */
typedef void huge_visitor(const char *base, size_t bytes, size_t mapped_bytes, void *context);

/* What differs between pools, caches and heaps. */
struct allocator_type {
    const char *kind;
    /*
     * Allocates up to `count` objects from the ranges that exist, and returns how many. It calls no
     * function that the program can wrap, since a drain may be waiting for it.
     */
    size_t (*alloc_batch)(struct allocator *allocator, unsigned class, struct request *request,
                          void **objects, size_t count);
    void (*free_batch)(struct allocator *allocator, unsigned class, void *const *objects,
                       size_t count);
    /* The size of a class's objects, or 0 if they vary. */
    size_t (*class_bytes)(const struct allocator *allocator, unsigned class);

    /* The rest may be NULL. This takes or releases the locks of rank LOCK_OWNER. */
    void (*at_fork)(struct allocator *allocator, enum fork_phase phase);
    /* As arena_snapshot_chunk(), and under the same lock fills in `spans` for each unit. */
    size_t (*snapshot_chunk)(struct allocator *allocator, const struct range *range,
                             struct chunk_snapshot *snapshot, void *memory, size_t bytes,
                             struct span_snapshot *spans);
    /* Visits the objects that lie in no range, under a lock. */
    void (*snapshot_huge)(struct allocator *allocator, huge_visitor *visit, void *context);
};

/* It is the first member of its pool, cache or heap. */
struct allocator {
    struct arrays arrays;
    const struct allocator_type *type;
    struct audit audit;
    bool ready;           /* A default allocator has been set up. */
    bool may_be_malloc;   /* It is the default heap, so only a trim may use the rseq fence. */
    uint64_t decay_at_ms; /* When the decay next looks for what is unused. */
    struct list in_registry;
    uint64_t id;         /* The registry counts from 1, and gives no number twice. */
    unsigned exclusions; /* The background thread skips the allocator unless this is 0. */
    unsigned nr_sizes;   /* The statistics add class c to class c % nr_sizes. */
    size_t own_bytes;    /* The part of the pool, cache or heap struct that is in use. */
    struct profile_owner profile;
    struct label label;
    char name[PCPU_MAX_NAME + 1];

    /* The objects that are out of the arena, live or cached, and the most that there ever were. */
    _Alignas(CACHE_LINE) size_t outstanding, peak;
    struct arena arena;
};

struct allocator_config {
    const struct allocator_type *type;
    const char *name; /* It may be NULL. */
    size_t own_bytes;
    struct array_class *classes; /* These three are for arrays_init(). */
    unsigned nr_classes;
    bool by_cpu;
    unsigned nr_sizes; /* 0 means `nr_classes`. */
    bool may_be_malloc;
    size_t reserve_bytes; /* Unless it is 0, a fixed reserve in place of arena.reserve. */
    struct audit_config audit;
    struct arena_config arena;
};

/* Checks the fields that all attribute structs have, and initialises the layers below. */
bool allocator_attr_is_valid(const char *name, const void *reserved, size_t reserved_bytes,
                             const struct pcpu_hooks *hooks);

/* `allocator` is zeroed. Its fast path stays off. The call completes `config`. */
void allocator_init(struct allocator *allocator, struct allocator_config *config);

/* Checks for leaks, unregisters, and unmaps all but the struct. It follows registry_exclude(). */
void allocator_destroy(struct allocator *allocator);

/* Turns the fast paths on, unless there is no rseq, or the audit or the profile is on. */
void allocator_enable_fast_path(struct allocator *allocator);

/*
 * While the fast paths are on, a caller may run a sequence on the arrays and do nothing else. This
 * is then the `cs_offset` that a sequence needs, so one load serves for both. Otherwise it is 0.
 */
ALWAYS_INLINE ptrdiff_t allocator_fast_path(const struct allocator *allocator)
{
    return __atomic_load_n(&allocator->arrays.fast_path, __ATOMIC_ACQUIRE);
}

/* Allocation */

/* Fires the probe for an object that goes to the program. */
ALWAYS_INLINE void probe_alloc(const struct allocator *allocator, const void *object, size_t size)
{
    probe(alloc, object, size, &allocator->name[0]);
}

/*
 * Ends a slow path: shows `object` to the probes and the profile, and returns it. If it is NULL,
 * errno is set, and the probe for a failure fires.
 */
static inline void *probe_result(struct allocator *allocator, void *object, size_t size)
{
    if (object) {
        probe_alloc(allocator, object, size);
        profile_alloc(&allocator->profile, object, size);
    } else {
        probe(alloc_failed, &allocator->name[0], size, errno);
    }
    return object;
}

/* Returns NULL, with errno, only if there is no room with every array drained. */
void *allocator_alloc(struct allocator *allocator, unsigned class, struct request *request);

/* It uses the array as far as that goes, and the arena for the rest. It is all or none. */
bool allocator_alloc_bulk(struct allocator *allocator, unsigned class, struct request *request,
                          void **objects, size_t count);

/*
 * Frees an object that was just allocated and does not fit, and returns one from the arena in its
 * place. The two count as one allocation. NULL with errno.
 */
void *allocator_replace(struct allocator *allocator, unsigned class, void *object,
                        struct request *request);

/* Brings the caller's array up to `count`, which is at most its capacity. False with errno. */
bool allocator_prefill(struct allocator *allocator, unsigned class, struct request *request,
                       size_t count);

/*
 * For an alloc_batch() that has another source than the arena. It takes up to `count` objects from
 * the caller's array of `class`, provided that the array is full or holds at least `least`.
 */
size_t allocator_take_cached(struct allocator *allocator, unsigned class, size_t least,
                             void **objects, size_t count);

/* Free */

/* `bytes` is the object's size, or 0 if that is less than a page. */
void allocator_free(struct allocator *allocator, unsigned class, void *object, size_t bytes);
void allocator_free_bulk(struct allocator *allocator, unsigned class, void **objects, size_t count);

/* These count an object of `bytes` that lies in none of the arena's ranges, as one of class 0. */
void allocator_note_alloc(struct allocator *allocator, size_t bytes);
void allocator_note_free(struct allocator *allocator, size_t bytes);

/* Counts every object as freed, and forgets those that are cached. No other thread uses them. */
void allocator_forget_objects(struct allocator *allocator);

/* Giving memory back. The caller holds no lock. */

/* Empties every array. False, with the errno of a refused fence, if only the caller's were. */
bool allocator_drain(struct allocator *allocator);

/* Drains, and unmaps what is then unused. It is for a huge object that has been refused memory. */
void allocator_make_room(struct allocator *allocator);

/* Gives back all that the decay has found unused by now. Keeps errno. */
void allocator_decay(struct allocator *allocator);

/* As pcpu_pool_trim() and pcpu_pool_check(). */
size_t allocator_trim(struct allocator *allocator);
int allocator_check(struct allocator *allocator);

/*
 * The allocator that `ptr` lies in, found without trusting `ptr`. Aborts unless that is CPU 0's
 * stride in an allocator of `type`. If `expected` is not NULL, it must be that one.
 */
struct allocator *allocator_validate(const void *ptr, const struct allocator_type *type,
                                     const struct allocator *expected);

/* The registry */

/* Makes a new allocator known to fork() and the dumps. */
void registry_add(struct allocator *allocator);
void registry_remove(struct allocator *allocator);

/* Runs `init` and registers the allocator, unless another thread has done so. */
void registry_init_default(struct allocator *allocator, void (*init)(void));

/* Visits every allocator in use, defaults first and then by age. None is destroyed meanwhile. */
void registry_for_each(void (*visit)(struct allocator *allocator, void *context), void *context);

/*
 * Visits the allocators that are not excluded, with no lock held. The one being visited is pinned:
 * registry_exclude() waits for it. Only the background thread calls this.
 */
void registry_for_each_pinned(void (*visit)(struct allocator *allocator));

/*
 * These keep the background thread out of an allocator, and let it in again. They are for the calls
 * that allow no other thread to use the allocator. The caller holds no lock.
 */
void registry_exclude(struct allocator *allocator);
void registry_include(struct allocator *allocator);

/* Keeps that thread out for good. It is for an at_fork() in a child, before the thread starts. */
void registry_exclude_in_child(struct allocator *allocator);

static inline bool allocator_is_ready(const struct allocator *allocator)
{
    return __atomic_load_n(&allocator->ready, __ATOMIC_ACQUIRE);
}

static inline void allocator_ensure_default(struct allocator *allocator, void (*init)(void))
{
    if (unlikely(!allocator_is_ready(allocator)))
        registry_init_default(allocator, init);
}

/* Statistics */

/* Sets every field of `stats`, but leaves out the pages and metadata of ranges and huge objects. */
void allocator_snapshot(struct allocator *allocator, struct pcpu_stats *stats);

struct class_snapshot {
    size_t object_bytes; /* It is 0 if they vary. */
    struct array_counts counts;
};

/* False if there is no such class. */
bool allocator_snapshot_class(const struct allocator *allocator, unsigned class,
                              struct class_snapshot *snapshot);

static inline struct allocator *allocator_of(const struct range *range)
{
    return container_of(arena_of(range), struct allocator, arena);
}

static inline const struct layout *allocator_layout(const struct allocator *allocator)
{
    return arena_layout(&allocator->arena);
}

#endif
