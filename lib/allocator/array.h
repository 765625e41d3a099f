/*
 * Per-CPU arrays, as in SLUB: for each class of object, a stack of free ones on each CPU. This is
 * the data structure alone; refill.c, flush.c and drain.c move objects between it and the arena.
 *
 * The arrays of one id (a concurrency id, or a CPU) form a set, which is mapped on first use. With
 * rseq, a push or pop is one restartable sequence. Without, the set has a try-lock, and a thread
 * that finds it held goes straight to the arena.
 *
 * To change the arrays of other ids, a thread pauses them all. It sets `id_limit` to 0, so that
 * every id is out of bounds. Then it restarts the sequences in flight with the rseq fence, or waits
 * for each try-lock.
 */
#ifndef PCPU_ALLOCATOR_ARRAY_H
#define PCPU_ALLOCATOR_ARRAY_H

#include "base/bits.h"
#include "os/lock.h"

#include <pcpu/internal/abi.h>

#define MAX_CLASSES 576
/* In words. It keeps the library's zeroed data below 2 MiB, where a store takes no huge page. */
#define MAX_ARRAY_OFFSET (160 * 1024)
#define ARRAY_BATCH 256   /* The most objects that move to or from the arena at once. */
#define RECYCLE_BATCH 512 /* The most that move from a waiting array. */

/* It holds pushes - pops objects, so one store both commits a change and counts it. */
struct array {
    uint64_t pushes, pops;
    uint64_t capacity; /* It is 0 while the array is closed, so that every push misses. */
    void *slots[];
};

/* The header of a set. Its arrays follow, from ARRAY_FIRST_OFFSET. */
struct array_set {
    uint64_t closed[3];                       /* At offset 0 is an array that is never opened. */
    struct lock lock;                         /* The try-lock. */
    uint64_t opened[MAX_CLASSES / WORD_BITS]; /* The other arrays have never been touched. */
};

#define ARRAY_FIRST_OFFSET (2 * CACHE_LINE / sizeof(uint64_t))

/* A class of capacity 0 has the closed array, and only counts calls. */
struct array_class {
    uint32_t capacity;
    uint32_t offset; /* Of its array in a set, in words. */
    uint16_t refill; /* The objects that a refill gets. 0 means half of the capacity. */
    /* Unless it is 0, the class whose array has this one's freed objects until they are reset. */
    uint16_t waiting_class;
    uint64_t refilled, flushed;         /* The pushes and pops that were not the program's. */
    uint64_t alloc_misses, free_misses; /* The program's calls that no array served. */
};

struct arrays {
    /* The fast paths read this cache line, and `sets`. */
    uint32_t id_limit;      /* Ids below it may use their arrays. It is nr_ids, or 0 in a pause. */
    bool fast_path_enabled; /* See allocator_fast_path_enabled(). */
    bool locked_path_enabled;       /* See allocator_locked_path_enabled(). */
    bool rseq;                      /* Pushes and pops are restartable sequences. */
    bool by_cpu;                    /* Ids are CPU numbers, even where there are concurrency ids. */
    ptrdiff_t cs_offset, id_offset; /* As in struct pcpu_abi. */
    struct array_class *classes;
    unsigned nr_classes; /* It rises under the lock. Read it by arrays_nr_classes() without. */
    size_t set_bytes, used_set_bytes;

    _Alignas(CACHE_LINE) struct lock lock; /* It covers pauses, new sets and capacities. */
    uint32_t batches_in_flight; /* Threads that are moving objects to or from their array. */
    uint32_t nr_ids;            /* No higher id has a set. */
    bool paused;
    bool draining;      /* Frees open no array: see allocator_consider_drain(). */
    size_t open_slots;  /* The capacities of all open arrays. */
    size_t outstanding; /* Objects that are out of the arena: live or cached. */
    size_t peak;        /* The most that there ever were, */
    size_t high_water;  /* and the most since the last automatic drain. */

    /* Below nr_ids, an id without a set of its own points at array_empty_set. */
    _Alignas(CACHE_LINE) struct array_set *sets[PCPU_MAX_CPUS];
};

struct array_counts {
    uint64_t allocs, frees; /* By the program. */
    uint64_t alloc_hits, free_hits;
    uint64_t cached;
};

/* It is never written, so every array in it is closed. */
HIDDEN extern uint64_t array_empty_set[];

/*
 * `arrays` and `classes` are zeroed, except for the capacities. A set has room for later classes
 * whose capacities add up to `spare_slots`.
 */
void arrays_init(struct arrays *arrays, struct array_class *classes, unsigned nr_classes,
                 bool by_cpu, size_t spare_slots);

/* Gives arrays to the classes below `nr_classes` that have none yet. The lock is held. */
void arrays_add_classes(struct arrays *arrays, unsigned nr_classes);

/* Unmaps the sets, and forgets what they hold. */
void arrays_destroy(struct arrays *arrays);

void arrays_at_fork(struct arrays *arrays, enum fork_phase phase);

/* As sequence_pop_many() and sequence_push_many(), with or without rseq, for any `count`. */
size_t array_pop(struct arrays *arrays, unsigned class, void **objects, size_t count);
size_t array_push(struct arrays *arrays, unsigned class, void *const *objects, size_t count);

/* Opens the caller's array if need be, and says how much it holds. False if it is unusable now. */
bool array_open(struct arrays *arrays, unsigned class, size_t *held);

/* Ends a pause. The lock is held. */
void arrays_resume(struct arrays *arrays);

/* The counts are exact if no call is in flight. It takes no lock. */
/* The sums over `class` and every `step`th class after it, among which objects may move. */
struct array_counts arrays_count(const struct arrays *arrays, unsigned class, unsigned step);

/* An upper bound on the sets' resident memory. It takes no lock. */
size_t arrays_metadata_bytes(const struct arrays *arrays);

/* Counts every object as freed, and forgets those that are cached. No other thread uses them. */
void arrays_forget_objects(struct arrays *arrays);

/* Whether every array is within its capacity. */
bool arrays_check(struct arrays *arrays);

static inline unsigned arrays_nr_classes(const struct arrays *arrays)
{
    return __atomic_load_n(&arrays->nr_classes, __ATOMIC_ACQUIRE);
}

/* An id's own set, or NULL. */
static inline struct array_set *arrays_set(const struct arrays *arrays, unsigned id)
{
    struct array_set *set = __atomic_load_n(&arrays->sets[id], __ATOMIC_ACQUIRE);

    return (void *)set == array_empty_set ? NULL : set;
}

static inline struct array *array_at(const struct array_set *set, size_t offset)
{
    return (struct array *)((uint64_t *)set + offset);
}

static inline struct array *array_in_set(const struct arrays *arrays, const struct array_set *set,
                                         unsigned class)
{
    return array_at(set, arrays->classes[class].offset);
}

/* NULL unless that id has ever opened its array of that class. */
static inline struct array *arrays_find(const struct arrays *arrays, unsigned id, unsigned class)
{
    const struct array_set *set = arrays_set(arrays, id);

    return set && bits_test(set->opened, class) ? array_in_set(arrays, set, class) : NULL;
}

/* The objects in an array. For one that is in use, it is an estimate. */
static inline size_t array_held(const struct array *array)
{
    uint64_t pops = __atomic_load_n(&array->pops, __ATOMIC_ACQUIRE);

    return load_relaxed(&array->pushes) - pops;
}

#endif
