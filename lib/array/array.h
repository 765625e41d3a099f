/*
 * Per-CPU arrays, as in SLUB: for each class of object, a stack of free ones on each CPU. Those
 * objects are *cached*. This folder knows objects only as pointers.
 *
 * An *id* is a concurrency id, or a CPU number. The arrays of one id form a *set*, which is mapped
 * on first use. With rseq, a push or pop is one restartable sequence. Without, the set has a
 * try-lock, and a thread that finds it held does without the array.
 *
 * An array is open or closed. Every push and pop misses a closed one, and only a thread of its own
 * id opens it. To empty the array of another id, a thread first closes it: see drain.c.
 */
#ifndef PCPU_ARRAY_ARRAY_H
#define PCPU_ARRAY_ARRAY_H

#include "base/bits.h"
#include "cpu/cpu.h"
#include "os/lock.h"

#define MAX_CLASSES 320
#define ARRAY_BATCH 512      /* The most objects that move to or from the arena at once. */
#define COLLECT_OBJECTS 1024 /* The most objects that one call of arrays_collect() takes. */

/* The arrays of all ids together hold at most what this many could hold at their full capacity. */
#define FULL_ARRAYS 32

/* It holds pushes - pops objects, so one store both commits a change and counts it. */
struct array {
    uint64_t pushes, pops;
    uint64_t capacity; /* It is 0 while the array is closed. It may fall below what is held. */

    /*
     * The decay runs in slow paths, so a free has to take one now and then. From this value of
     * `pushes` on, a push of one object misses, and its caller reads the clock.
     */
    uint64_t clock_at;
    uint32_t clock_step, clock_ms; /* How far ahead `clock_at` was last set, and when. */

    /* These are for drain.c. All but the first are under the arrays' lock. */
    uint64_t popping;     /* What `pops` is once the latest sequence that pops has committed. */
    uint64_t seen_pushes; /* `pushes` when the array was last examined or closed. */
    uint32_t closed_ms;   /* When its grace period began, modulo 2^32. */
    uint32_t taken;       /* The lowest slots of a closed array, whose objects have been freed. */
    void *slots[];
};

/* The header of a set. Its arrays follow, from ARRAY_FIRST_OFFSET. */
struct array_set {
    char closed[sizeof(struct array)];        /* At offset 0 is an array that is never opened. */
    struct lock lock;                         /* The try-lock. */
    bool to_collect;                          /* A closed array may still have objects to give. */
    uint64_t opened[MAX_CLASSES / WORD_BITS]; /* The other arrays have never been touched. */
};

#define ARRAY_FIRST_OFFSET (3 * CACHE_LINE / sizeof(uint64_t))

/* A class of capacity 0 has the closed array, and only counts calls. */
struct array_class {
    /* The owner sets these three before arrays_init(). */
    uint32_t capacity;
    uint16_t refill; /* The most objects that a refill asks for. 0 means half of the capacity. */
    bool unbounded;  /* FULL_ARRAYS does not apply. */

    uint32_t offset;                    /* Of its array in a set, in words. */
    uint32_t nr_open;                   /* Its open arrays. It changes under the arrays' lock. */
    uint64_t refilled, flushed;         /* The pushes and pops that were not the program's. */
    uint64_t alloc_misses, free_misses; /* The program's calls that no array served. */
    uint64_t reported_alloc_hits, reported_free_hits; /* The highest totals of arrays_count(). */
};

struct arrays;

/* Takes the objects of an array that is being emptied. It runs under the arrays' lock. */
typedef void array_releaser(struct arrays *arrays, unsigned class, void *const *objects,
                            size_t count);

struct arrays {
    /* The fast paths read this cache line, and `sets`. */
    ptrdiff_t fast_path; /* See allocator_fast_path(). */
    ptrdiff_t id_offset; /* Where a thread's rseq area has its id, as in struct pcpu_abi. */
    bool by_cpu;         /* Ids are CPU numbers, even where there are concurrency ids. */
    unsigned nr_classes;
    struct array_class *classes;
    size_t set_bytes;
    array_releaser *release;

    _Alignas(CACHE_LINE) struct lock lock; /* It covers opening, closing and emptying. */
    uint32_t nr_batches;    /* Threads that are moving objects to or from their array. */
    uint32_t nr_drains;     /* While there are any, no array opens and no batch begins. */
    uint64_t nr_ids;        /* The ids from this one on have no set. */
    uint64_t examine_at_ms; /* When arrays that are little used are next closed. */
    uint64_t collect_at_ms; /* From when objects can be taken from closed arrays, or 0. */

    /* Linux has at most this many CPUs, so a sequence needs no bound on its id. */
    _Alignas(CACHE_LINE) struct array_set *sets[PCPU_MAX_CPUS];
};

/* `arrays` is zeroed. */
void arrays_init(struct arrays *arrays, struct array_class *classes, unsigned nr_classes,
                 bool by_cpu, array_releaser *release);

/* Unmaps the sets, and forgets what they hold. */
void arrays_destroy(struct arrays *arrays);

void arrays_at_fork(struct arrays *arrays, enum fork_phase phase);

/* Whether pushes and pops are restartable sequences. The choice is the process's. */
static inline bool arrays_use_rseq(void)
{
    return cpu_config.rseq_arrays;
}

/* Sets `fast_path` if the arrays use rseq. All that the fast paths read must be in place. */
void arrays_enable_fast_path(struct arrays *arrays);

/* The caller's own arrays */

/* The caller's id, which is PCPU_MAX_CPUS or more for a thread that can have no arrays. */
unsigned array_own_id(const struct arrays *arrays);

/* The caller's array if it has ever been opened, or NULL. */
struct array *array_find_own(const struct arrays *arrays, unsigned class);

/* Opens the caller's array if need be. It does not wait: NULL means that it is unusable now. */
struct array *array_open_own(struct arrays *arrays, unsigned class);

/*
 * The same, but it waits for the lock. A program that prefills has said what each CPU should hold,
 * so from then on arrays neither shrink nor decay. False if the caller's set cannot be mapped.
 */
bool array_open_for_prefill(struct arrays *arrays, unsigned class);

/* These move up to `count` of the program's objects, with or without rseq, and return how many. */
size_t array_pop(struct arrays *arrays, unsigned class, void **objects, size_t count);
size_t array_push(struct arrays *arrays, unsigned class, void *const *objects, size_t count);

/* Pushes one. It also misses when the clock is due to be read. */
bool array_push_one(struct arrays *arrays, unsigned class, void *object);

/*
 * A *batch* moves between an array and the arena, and meanwhile is in neither. A drain waits for
 * those that began before it, since otherwise an allocation could fail with objects to spare. So
 * the caller runs no code of the program between these two, as that code might wait for the
 * draining thread. arrays_begin_batch() returns false during a drain.
 */
bool arrays_begin_batch(struct arrays *arrays);
void arrays_end_batch(struct arrays *arrays);

/* As array_pop() and array_push(), for a batch, which does not count as calls of the program. */
size_t array_pop_batch(struct arrays *arrays, unsigned class, void **objects, size_t count);
size_t array_push_batch(struct arrays *arrays, unsigned class, void *const *objects, size_t count);

/* How many objects to refill an empty array with. */
size_t array_refill_count(const struct arrays *arrays, unsigned class);

/* Sets `clock_at`, after a free has read `now_ms`. `urgent` says that upkeep has work left. */
void array_plan_clock(struct array *array, uint64_t now_ms, bool urgent);

/* The slots in use, with those that are taken. For an array that is in use, it is an estimate. */
static inline size_t array_held(const struct array *array)
{
    uint64_t pops = __atomic_load_n(&array->pops, __ATOMIC_ACQUIRE);

    return load_relaxed(&array->pushes) - pops;
}

static inline size_t array_capacity(const struct array *array)
{
    return load_relaxed(&array->capacity);
}

static inline bool array_clock_is_due(const struct array *array)
{
    return load_relaxed(&array->pushes) >= load_relaxed(&array->clock_at);
}

/* Other ids' arrays */

enum drain_way {
    DRAIN_BY_FENCE,   /* It interrupts the running threads, and takes every object. */
    DRAIN_BY_WAITING, /* It sleeps instead, and leaves the objects that threads cache meanwhile. */
};

/*
 * Closes and empties the arrays, and keeps them closed until arrays_end_drain(). The caller holds
 * no lock. False, with errno, if the fence is refused: then only the caller's own are empty.
 */
bool arrays_drain(struct arrays *arrays, enum drain_way way);
void arrays_end_drain(struct arrays *arrays);

/* Closes the arrays that have been little used for a period. It never waits. */
void arrays_decay(struct arrays *arrays, uint64_t now_ms);

/* Whether closed arrays have objects that arrays_collect() can take. 0 wraps, to "never". */
static inline bool arrays_can_collect(const struct arrays *arrays, uint64_t now_ms)
{
    return unlikely(load_relaxed(&arrays->collect_at_ms) - 1 < now_ms);
}

/* Takes up to COLLECT_OBJECTS of them, and returns whether it took any. It never waits. */
bool arrays_collect(struct arrays *arrays);

/* Counts, none of which takes a lock */

struct array_counts {
    uint64_t allocs, frees; /* By the program. */
    uint64_t alloc_hits, free_hits;
    uint64_t cached;
};

/* Raises `*highest` to `value`, and returns the greater of the two. */
static inline uint64_t raise_to(uint64_t *highest, uint64_t value)
{
    uint64_t seen = load_relaxed(highest);

    while (seen < value && !__atomic_compare_exchange_n(highest, &seen, value, true,
                                                        __ATOMIC_RELAXED, __ATOMIC_RELAXED))
        continue;
    return max_size(seen, value);
}

/* These count calls of the program that no array has served. */
static inline void arrays_count_allocs(struct arrays *arrays, unsigned class, size_t count)
{
    add_relaxed(&arrays->classes[class].alloc_misses, count);
}

static inline void arrays_count_frees(struct arrays *arrays, unsigned class, size_t count)
{
    add_relaxed(&arrays->classes[class].free_misses, count);
}

/* Counts objects from array_pop_batch() as the program's allocations after all. */
static inline void arrays_count_hits(struct arrays *arrays, unsigned class, size_t count)
{
    add_relaxed(&arrays->classes[class].flushed, -count);
}

/*
 * The sums over `class` and every `step`th class after it, among which objects may move. They are
 * exact if no call is in flight, and no total is ever lower than an earlier call has reported.
 */
struct array_counts arrays_count(const struct arrays *arrays, unsigned class, unsigned step);

/* About how many objects of two classes together are live or cached, divided by the ids. */
size_t arrays_share_of_objects(const struct arrays *arrays, unsigned class, unsigned other);

/* An upper bound on the sets' resident memory. */
size_t arrays_metadata_bytes(const struct arrays *arrays);

/* The pages of `*arrays` that have never been touched. */
size_t arrays_untouched_pages(const struct arrays *arrays);

/* Counts every object as freed, and forgets those that are cached. No other thread uses them. */
void arrays_forget_objects(struct arrays *arrays);

/* Whether every array is within its capacity. */
bool arrays_check(struct arrays *arrays);

/* Where a class's array lies in a set, in words. The sequences take this. */
static inline uint32_t arrays_offset(const struct arrays *arrays, unsigned class)
{
    return arrays->classes[class].offset;
}

#endif
