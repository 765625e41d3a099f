/*
 * An arena is a set of ranges. It finds room in them, maps more, and gives memory back past a
 * reserve. Each pool, cache and heap has one, with its own unit.
 *
 * `lock` protects the bitmaps, the lists and the counts. Every refill and flush needs it, so no
 * system call is made under it. A search therefore never maps and a free never unmaps: the caller
 * follows up with arena_grow() or arena_reclaim(), once it holds no lock and has no batch in
 * flight.
 *
 * `reclaim_lock` is held while memory goes back to the OS. An allocation waits for it only before
 * it fails, or to run the program's hooks. Otherwise threads map their ranges with no lock, and one
 * that then finds room in the arena unmaps its own again.
 *
 * Each call takes the locks that it needs. Those that free keep errno.
 */
#ifndef PCPU_ARENA_ARENA_H
#define PCPU_ARENA_ARENA_H

#include "arena/audit.h"
#include "arena/lists.h"
#include "arena/reserve.h"
#include "base/small.h"
#include "range/template.h"

/* A caller may keep a tag in the low bits of a pointer that it frees. */
#define TAG_MASK ((uintptr_t)3)

#define RECENT_VALUE_BITS 6

/* The chunk lists of an arena that has templates. Any other arena has one for each node. */
enum {
    LISTS_ANONYMOUS,
    LISTS_TEMPLATED,
    LISTS_FROZEN, /* Their templates are shared with another process. */
    LISTS_WITH_TEMPLATES,
};

#define DENSE_RUNS 4

/* Runs of CPUs that populated nearly all of one range. */
struct dense_cpus {
    uint16_t nr_runs, nr_cpus;
    struct {
        uint16_t first, end;
    } runs[DENSE_RUNS];
};

/* What dense.c has learned. It changes under `reclaim_lock`, and the first two under `lock` too. */
struct density {
    struct dense_cpus cpus;
    size_t streak;         /* The ranges in a row for which they have been the same. */
    size_t ranges_to_skip; /* The new ranges before the next look. */
    uint64_t seen_ranges;  /* arena_ranges_ever() when the last one was asked for. */
};

struct arena_config {
    struct layout layout;
    struct chunk_lists *lists; /* Room for `nr_lists`, which the arena initialises. */
    unsigned nr_lists;
    bool templates;               /* The lists are LISTS_WITH_TEMPLATES. */
    size_t max_ranges, max_bytes; /* 0 means no limit. */
    struct reserve_policy reserve;
    size_t reserve_bytes; /* Unless it is 0, a fixed reserve in place of `reserve`. */
    bool robust;          /* These three are for audit_init(). */
    uint64_t poison;
    unsigned granule_shift;
};

/* An initial value that was asked for lately, and where its last object ended. */
struct recent_value {
    uint64_t hash;
    uint64_t nr_unmapped; /* `next.range` is mapped as long as the arena has the same count. */
    struct place next;
};

struct arena {
    /* These never change. */
    struct layout layout;
    struct audit audit;
    size_t max_ranges, max_bytes;
    struct chunk_lists *lists;
    unsigned nr_lists;

    bool needs_reclaim;   /* A free has left work for arena_reclaim(). It is read unlocked. */
    bool lacks_templates; /* The last attempt to make one was refused. It is read unlocked. */

    _Alignas(CACHE_LINE) struct lock reclaim_lock;
    struct lock init_lock;     /* The init callback runs under it, unless there are hooks. */
    struct lock template_lock; /* It keeps fork() out while a template loses pages. */
    struct density density;
    _Alignas(CACHE_LINE) struct lock lock;
    size_t used_bytes; /* In the chunks, and from arena_charge(). */
    size_t nr_occupied_pages, nr_empty_pop_pages;
    size_t min_alloc_bytes, max_alloc_bytes; /* From arena_note_size(). */
    struct list ranges;                      /* All of them, oldest first. */
    struct list empty_pop_ranges;            /* Those with such pages, longest waiting first. */
    size_t nr_ranges, peak_ranges;
    size_t nr_growing;           /* The threads that are mapping a range. */
    size_t nr_pins;              /* Of all ranges together. */
    size_t total_released_pages; /* All that ever went back, counted for one stride. */
    struct reserve reserve;
    uint64_t nr_unmapped;           /* Ranges, ever. */
    uint64_t nr_template_discards;  /* Those that have ended. */
    uint64_t generation;            /* It rises in the child at each fork. */
    struct range *newest_templated; /* It may be NULL, or frozen. */
    struct recent_value recent_values[1 << RECENT_VALUE_BITS];
};

enum preparation_kind {
    PREPARE_NOTHING,
    PREPARE_TEMPLATE,    /* Commit its pages. This is the one kind that cannot be left out. */
    PREPARE_CLEAN_PAGES, /* Ask the pagemap which empty pages need no reset. */
    PREPARE_BITMAPS,     /* Prefault them. */
};

/* System calls that a search has stopped for, and left to arena_grow(). */
struct preparation {
    enum preparation_kind kind;
    uint32_t from, to; /* The bytes that the search would have allocated. */
    struct range *range;
    uint64_t nr_unmapped; /* `range` is mapped as long as the arena has the same count. */
};

/* What one call of the program asks for. The sizes are in units. */
struct request {
    size_t units, align;
    size_t spacing;      /* The distance from one object of a run to the next. */
    unsigned lists;      /* The chunk lists to search, and to add a range to. */
    bool over_limit;     /* The last search failed on `max_bytes`, so a new range would not help. */
    int growth_error;    /* The errno of a refused mapping. The same call does not try again. */
    bool drained;        /* The call has drained the arrays. */
    bool last_attempt;   /* Nothing else has worked, so a range of any kind or node will do. */
    bool blocks_reclaim; /* The call holds `reclaim_lock`. */
    bool unprepared;     /* A search stops for no preparation that it can do without. */
    struct preparation preparation;
};

/* A stretch in which a thread works on an arena and may make system calls: see section.c. */
struct section {
    struct arena *arena;
    struct lock *lock; /* What the thread took for it, or NULL. */
    struct section *outer;
    bool reentered; /* A call from inside has left work for arena_reclaim(). */
};

/* Objects that are request->spacing apart. */
struct run {
    char *first;
    size_t count;
};

/* `arena` is zeroed. */
void arena_init(struct arena *arena, const struct arena_config *config, const struct label *label);

/* Unmaps every range, whatever it holds, and leaves the arena as new. */
void arena_clear(struct arena *arena);

void arena_at_fork(struct arena *arena, enum fork_phase phase);

/*
 * Allocates up to `count` objects from arena->lists[lists], in up to `max_runs` runs. Returns the
 * number of runs, which is 0 if there is no room or arena_grow() has to prepare it.
 */
size_t arena_alloc(struct arena *arena, unsigned lists, struct request *request, size_t count,
                   struct run *runs, size_t max_runs);

struct value_run {
    struct run run;
    bool in_template; /* Otherwise the caller has to store the value for every CPU. */
    bool repeated;    /* The value was asked for lately. */
};

/*
 * Allocates one run of objects with an initial value, in a templated range. It may be empty. It has
 * up to `count` objects if whether the value repeats is as `expect_repeated` says, and otherwise
 * one.
 */
struct value_run arena_alloc_value(struct arena *arena, struct request *request,
                                   const struct value *value, size_t count, bool expect_repeated);

/* Frees one or more objects of `bytes` each, or of any sizes if that is 0. Aborts on a bad one. */
void arena_free(struct arena *arena, void *const *objects, size_t count, size_t bytes);

/* Changes an object's size in place, by whole units. Shrinking cannot fail. */
bool arena_resize(struct arena *arena, void *object, size_t bytes, size_t new_bytes);

/* Counts memory outside the ranges against `max_bytes`, or stops doing so. False with ENOMEM. */
bool arena_charge(struct arena *arena, size_t bytes);
void arena_uncharge(struct arena *arena, size_t bytes);

/* Records the size of an object that the program got, for the statistics. */
void arena_note_size(struct arena *arena, size_t bytes);

/*
 * Follows a search that allocated nothing. Prepares the room that it found, or else maps a range.
 * True means "search again"; false sets errno.
 */
bool arena_grow(struct arena *arena, struct request *request);

/*
 * For a request that is about to fail. The first call waits for the threads that are mapping or
 * giving back memory, and until the second no range is isolated. So a search between them sees all
 * the room that there is. A fork handler and a wrapper of a system call cannot wait, and go on.
 */
void arena_block_reclaim(struct arena *arena, struct request *request, struct section *section);
void arena_unblock_reclaim(struct request *request, struct section *section);

/* Gives back what earlier frees left above the reserve. The caller holds no lock of this arena. */
void arena_reclaim_slow(struct arena *arena);

static inline void arena_reclaim(struct arena *arena)
{
    if (unlikely(load_relaxed(&arena->needs_reclaim)))
        arena_reclaim_slow(arena);
}

/* Gives back every empty page and range. */
void arena_trim(struct arena *arena);

/* Whether so many pages are occupied that it is worth draining the arrays to free some. */
bool arena_is_worth_draining(struct arena *arena);

/*
 * The range after `range`, or the first if that is NULL; NULL after the last. Each is pinned until
 * the next call, so a walk must run to its end.
 */
struct range *arena_walk(struct arena *arena, struct range *range);

/* Whether every invariant holds. In robust mode it aborts in place of returning false. */
bool arena_check(struct arena *arena);

/* Returns `sound`, the result of a check of `address`. In robust mode a failure aborts. */
bool arena_report_check(const struct arena *arena, bool sound, const void *address);

/* audit_alloc() and audit_free(), for an arena whose audit is on. */
void arena_audit_alloc(struct arena *arena, const void *object, size_t bytes);
void arena_audit_free(struct arena *arena, const void *object, size_t bytes);

/* The size of the chunk's object at `ptr`. Aborts unless one starts there. */
size_t arena_validate_object(struct arena *arena, const void *ptr);

/* In robust mode, aborts on a leak or a write after free. */
void arena_expect_empty(struct arena *arena);

/* A copy of one range's state, which can be read with no lock. */
struct chunk_snapshot {
    struct chunk chunk; /* It has only `units`, `occupied` and `words`. */
    size_t nr_occupied_pages, nr_empty_pop_pages, metadata_bytes;
};

struct pcpu_stats;

/* Sets the fields of `stats` that describe the layout and the arena's totals. */
void arena_snapshot(struct arena *arena, struct pcpu_stats *stats);

/*
 * Takes a snapshot of a pinned range, and returns the bytes that its bitmaps need. It copies them
 * to `memory` only if that is at most `bytes`.
 */
size_t arena_snapshot_chunk(struct arena *arena, const struct range *range,
                            struct chunk_snapshot *snapshot, void *memory, size_t bytes);

static inline struct arena *arena_of(const struct range *range)
{
    return range->owner;
}

/* The last `bytes` of the config's layout.extra_bytes, in one range. */
static inline void *arena_extra(const struct range *range, size_t bytes)
{
    return (char *)links_of(range) - bytes;
}

static inline size_t arena_total_released_pages(const struct arena *arena)
{
    return load_relaxed(&arena->total_released_pages);
}

/* The size of an object that the caller holds. It needs no lock. */
static inline size_t arena_object_bytes(const void *object)
{
    const struct range *range = range_of(object);
    unsigned shift = range->layout->unit_shift;

    return chunk_object_units(&range->chunk, offset_of(object) >> shift) << shift;
}

/* The units from the start of the first of `count` objects to the end of the last. */
static inline size_t request_extent(const struct request *request, size_t count)
{
    return (count - 1) * request->spacing + request->units;
}

/* Writes out a run's pointers, each with `tag` added, and returns the end of what it wrote. */
static inline void **run_expand(struct run run, size_t spacing_bytes, uintptr_t tag, void **objects)
{
    uintptr_t first = (uintptr_t)run.first + tag;
    small16 pair = {first, first + spacing_bytes};

    for (size_t i = 0; i + 1 < run.count; i += 2, pair += 2 * spacing_bytes)
        SMALL_AT(small16, &objects[i], 0) = pair;
    objects[run.count - 1] = (void *)(first + (run.count - 1) * spacing_bytes);
    return objects + run.count;
}

#endif
