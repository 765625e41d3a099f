/*
 * An arena is a set of ranges. It finds room in them, maps more, and gives memory back past a
 * reserve. Each pool, cache and heap owns one, and chooses its unit. The arena knows nothing of
 * what the objects hold: the owner supplies that through struct arena_ops.
 *
 * There are two locks, as in Linux's allocator.
 *
 * `lock` protects the bitmaps, the lists and the counts. Every refill and flush needs it, so the
 * arena makes no system call under it. A search therefore never maps and a free never unmaps: the
 * caller follows up with arena_grow() or arena_reclaim(), once it holds no lock.
 *
 * `mutex` is held while memory goes back to the OS, and while the program's callbacks run. An
 * allocation waits for it only to run a callback, or before it fails.
 *
 * Each call takes the locks that it needs, unless it says otherwise. Those that free keep errno.
 */
#ifndef PCPU_ARENA_ARENA_H
#define PCPU_ARENA_ARENA_H

#include "arena/lists.h"
#include "arena/reserve.h"
#include "base/small.h"
#include "os/lock.h"
#include "os/report.h"

/* A caller may keep a tag in the low bits of a pointer that it frees. */
#define TAG_MASK ((uintptr_t)3)

/*
 * One call gives back about this many pages, over all CPUs. That is a *round*. A system call takes
 * about as long as freeing CALL_COST pages, since it interrupts the cores that run other threads.
 */
#define ROUND_COST 2048
#define CALL_COST 32

/* Empty pages of an isolated range, on their way back to the OS. */
struct discard {
    struct range *range;
    uint64_t pages[MAX_MAP_WORDS]; /* A page map. Only the bits in `window` count. */
    struct bits_run window;        /* It starts at one of those pages. */
    ptrdiff_t budget;              /* What is left of the round's cost. */
    bool may_split; /* The caller needs no page finished, so one page's copies may take rounds. */
};

/* What an owner may plug in. Any of these may be NULL. */
struct arena_ops {
    /*
     * Prepares a new range for the chunk lists `*lists`, or names other lists for it. The lock is
     * not held. False with errno.
     */
    bool (*setup)(struct range *range, unsigned *lists);
    /*
     * Drops every copy of the first pages while the budget lasts, and lowers the window's end to
     * where it has got. False if a copy could not be dropped. Only the mutex is held.
     */
    bool (*discard)(struct discard *discard);
    /* The range is about to be unmapped. The lock is held. */
    void (*forget)(struct range *range);
    /* As range_metadata_bytes(), with the owner's parts. The lock is held. */
    size_t (*metadata_bytes)(const struct range *range);
    /* The lock is held, and no other thread can take it until after the last phase. */
    void (*at_fork)(struct arena *arena, enum fork_phase phase);
};

/* Callbacks through which the audit follows the arena's ranges. The lock is held in each. */
struct watcher {
    /* The arena is about to trust the range's header. */
    void (*use)(struct watcher *watcher, struct range *range);
    /* An interval of empty pages is about to be discarded. */
    void (*release)(struct watcher *watcher, struct range *range, size_t from, size_t to);
    void (*unmap)(struct watcher *watcher, struct range *range);
};

struct arena_config {
    struct layout layout;
    struct arena_ops ops;
    struct watcher *watcher;   /* It may be NULL. */
    const struct label *label; /* For reports of misuse. */
    struct chunk_lists *lists; /* Zeroed room for `nr_lists`, one for each kind of range. */
    unsigned nr_lists;
    size_t max_ranges, max_bytes; /* 0 means no limit. */
    struct reserve_policy reserve;
    bool short_ranges;  /* The layout has one CPU, and a range may end before its stride does. */
    bool keeps_ranges;  /* An empty range stays mapped, unless an allocation would fail for it. */
    bool has_callbacks; /* Mapping runs the program's code, and so takes the mutex. */
};

/* The padding keeps each lock off the lines that are read without it. */
struct arena {                  // NOLINT(clang-analyzer-optin.performance.Padding)
    struct arena_config config; /* Only its `reserve` ever changes, under the lock. */

    _Alignas(CACHE_LINE) struct lock mutex;
    uintptr_t mutex_holder; /* Its os_thread_token(), or 0. */

    _Alignas(CACHE_LINE) struct lock lock;
    size_t used_bytes; /* In the chunks, and `outside_bytes`. */
    size_t nr_occupied_pages, nr_empty_pop_pages;
    size_t min_alloc_bytes, max_alloc_bytes; /* From arena_note_size(). */
    struct list ranges;                      /* All of them, oldest first. */
    struct list empty_pop_ranges;            /* Those with such pages, longest waiting first. */
    uint64_t nr_idled;                       /* It orders that list and `kept` by age. */
    size_t nr_ranges, peak_ranges;
    size_t nr_growing;           /* The threads that are mapping a range. */
    size_t nr_pins;              /* Of all ranges together. */
    size_t nr_stuck_pages;       /* A discard of these has failed since the last trim. */
    size_t total_released_pages; /* All that ever went back, counted for one stride. */
    struct reserve reserve;

    /* Objects that have a mapping of their own: see outside.h. */
    size_t outside_bytes;
    struct list kept; /* Mappings that wait for reuse, longest waiting first. */
    size_t nr_kept_pages;
};

/* How hard an allocation tries. It moves on to the next only when it would otherwise fail. */
enum effort {
    EFFORT_USUAL,     /* A search tries a few ranges, so that its time has a bound. */
    EFFORT_DRAINED,   /* Nothing is cached any more, and a search tries every range. */
    EFFORT_ANY_RANGE, /* A range of any kind or node will do. */
};

/* What one call of the program asks for. The sizes are in units. */
struct request {
    size_t units, align;
    size_t spacing; /* The distance from one object of a run to the next. */
    unsigned lists; /* The chunk lists to search, and to add a range to. */
    enum effort effort;
    int error; /* Unless it is 0, the errno with which the OS or a callback has refused memory. */
    bool lacks_pages; /* There is room, but the OS refused the owner the pages to go under it. */
};

/* Objects that are request->spacing apart. */
struct run {
    char *first;
    size_t count;
};

/* `arena` is zeroed. */
void arena_init(struct arena *arena, const struct arena_config *config);

/* Unmaps every range, whatever it holds, and every kept mapping. */
void arena_clear(struct arena *arena);

void arena_at_fork(struct arena *arena, enum fork_phase phase);

/* Allocation and free */

/*
 * Allocates up to `count` objects from the chunk lists `lists`, in up to `max_runs` runs. Returns
 * the number of runs, which is 0 if there is no room.
 */
size_t arena_alloc(struct arena *arena, unsigned lists, const struct request *request, size_t count,
                   struct run *runs, size_t max_runs);

/* Frees one or more objects of `bytes` each, or of any sizes if that is 0. Aborts on a bad one. */
void arena_free(struct arena *arena, void *const *objects, size_t count, size_t bytes);

/* Changes an object's size in place, by whole units. Shrinking cannot fail. */
bool arena_resize(struct arena *arena, void *object, size_t bytes, size_t new_bytes);

/* Records the size of an object that the program got, for the statistics. */
void arena_note_size(struct arena *arena, size_t bytes);

/* The steps of arena_alloc(), for an owner that chooses places itself. It holds the lock. */

static inline void arena_lock(struct arena *arena)
{
    lock_acquire(&arena->lock, LOCK_ARENA);
}

static inline void arena_unlock(struct arena *arena)
{
    lock_release(&arena->lock, LOCK_ARENA);
}

bool arena_find(struct arena *arena, unsigned lists, const struct request *request,
                struct place *place);

/* Whether `units` at `place` can be allocated. */
bool arena_is_available(struct place place, size_t units);

/* Allocates up to `count` objects at an available place. */
struct run arena_alloc_at(struct arena *arena, struct place place, const struct request *request,
                          size_t count);

/* Moves a range to other chunk lists. */
void arena_move_range(struct arena *arena, struct range *range, unsigned lists);

/* The size and use of one set of chunk lists, and the occupied pages of all. All are in bytes. */
struct arena_usage {
    size_t lists_bytes, lists_used_bytes;
    size_t used_bytes, occupied_bytes;
};

struct arena_usage arena_usage(const struct arena *arena, unsigned lists);

#define arena_for_each_range(range, arena)                                  \
    for (struct range * (range) = arena_next_range((arena), NULL); (range); \
         (range) = arena_next_range((arena), (range)))

/* The range after `range`, or the first if that is NULL; NULL after the last. */
struct range *arena_next_range(const struct arena *arena, const struct range *range);

/* Growth */

/* Maps a range, after a search that found nothing. True means "search again". False with errno. */
bool arena_grow(struct arena *arena, struct request *request);

/*
 * Takes the mutex. Reclaim isolates no range while the caller has it, so a search sees all the room
 * that there is. Returns false at once to a fork handler, and to a thread that has it already.
 */
bool arena_mutex_acquire(struct arena *arena);
void arena_mutex_release(struct arena *arena);

/* Takes it if no thread has it or waits for it. */
bool arena_mutex_try(struct arena *arena);

/*
 * For a setup() that has had a range populated in advance. Whatever is still unused at the next
 * decay, trim or growth then counts as empty pages.
 */
static inline void arena_note_prefaulted(struct range *range)
{
    links_of(range)->prefaulted = true;
}

/* Giving memory back. The caller holds no lock of this arena, but it may have the mutex. */

static inline bool arena_has_due_pages(const struct arena *arena)
{
    return unlikely(load_relaxed(&arena->reserve.due_pages));
}

void arena_reclaim_slow(struct arena *arena, size_t own_bytes);

/*
 * Runs one round if pages are due, unless another thread has the mutex. A call whose own object has
 * `own_bytes` goes on until that much has gone back, so that reclaim keeps up with large frees.
 */
static inline void arena_reclaim(struct arena *arena, size_t own_bytes)
{
    if (arena_has_due_pages(arena))
        arena_reclaim_slow(arena, own_bytes);
}

/*
 * The same after a free of at least LARGE_FREE_BYTES, but while much is due it waits for its turn.
 * Otherwise threads could free any amount during one round of another, and then never call again.
 */
#define LARGE_FREE_BYTES (128 * KIB)

void arena_reclaim_large(struct arena *arena, size_t own_bytes);

/* Gives back as many pages as are due now. */
static inline void arena_reclaim_all(struct arena *arena)
{
    arena_reclaim(arena, page_offset(load_relaxed(&arena->reserve.due_pages)));
}

/* Makes due what has not been used for a period. */
void arena_decay(struct arena *arena, uint64_t now_ms);

/* Gives back every empty page and range. */
void arena_trim(struct arena *arena);

/* Unmaps empty ranges and kept mappings, which may be all that a limit objects to. True if any. */
bool arena_unmap_unused(struct arena *arena);

/* Makes the reserve `bytes` for good. */
void arena_fix_reserve(struct arena *arena, size_t bytes);

/* The size of a fixed reserve, which is at least 1. It is 0 if the reserve adapts. */
size_t arena_fixed_reserve(struct arena *arena);

/* The bytes that have ever gone back, counted for one stride. */
static inline size_t arena_released_bytes(const struct arena *arena)
{
    return page_offset(load_relaxed(&arena->total_released_pages));
}

/* Checks and statistics */

/*
 * As arena_next_range(), for a caller that does not hold the lock. Each range is pinned until the
 * next call, so a walk must run to its end.
 */
struct range *arena_walk(struct arena *arena, struct range *range);

/* Starts such a walk at the newest range, or returns NULL if there is none. */
struct range *arena_walk_from_newest(struct arena *arena);

/* The address of the metadata that breaks an invariant, or NULL if all hold. */
const void *arena_find_damage(struct arena *arena);

/* A copy of one range's state, which can be read with no lock. */
struct chunk_snapshot {
    struct chunk chunk; /* It has only `units`, `occupied` and `words`. */
    size_t nr_occupied_pages, nr_empty_pop_pages, metadata_bytes;
};

struct pcpu_stats;

/* Sets the fields of `stats` that describe the layout and the ranges' totals. */
void arena_snapshot(struct arena *arena, struct pcpu_stats *stats);

/*
 * Takes a snapshot of a pinned range, and returns the bytes that its bitmaps need. It copies them
 * to `memory` only if that is at most `bytes`.
 */
size_t arena_snapshot_chunk(struct arena *arena, const struct range *range,
                            struct chunk_snapshot *snapshot, void *memory, size_t bytes);

/* Questions that need no lock */

static inline struct arena *arena_of(const struct range *range)
{
    return range->owner;
}

static inline const struct layout *arena_layout(const struct arena *arena)
{
    return &arena->config.layout;
}

/* Whether the caller is another library's fork handler, which runs between two of ours. */
static inline bool arena_is_forking(const struct arena *arena)
{
    return lock_is_held_for_fork(&arena->lock);
}

/* The last `bytes` of the config's layout.extra_bytes, in one range. */
static inline void *arena_extra(const struct range *range, size_t bytes)
{
    return (char *)links_of(range) - bytes;
}

/* The size of an object that the caller holds. */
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
