/* What the files of this folder share. The arena's lock is held in a call unless it says not. */
#ifndef PCPU_ARENA_INTERNAL_H
#define PCPU_ARENA_INTERNAL_H

#include "arena/arena.h"
#include "base/probe.h"
#include "os/sync.h"

/*
 * A thread waits this long for another's mmap() or munmap(), and then goes on. That call may be
 * inside the program's wrapper, waiting for a lock that this thread has, or may be this thread's.
 */
#define MAPPING_TIMEOUT_MS 100

/*
 * Sleeps briefly, with no lock held, and returns whether the caller should wait any longer.
 * Counting the sleeps needs no clock, and gives more time on a machine that is overloaded.
 */
static inline bool arena_poll_sleep(long *waited_ns)
{
    os_sleep_briefly();
    *waited_ns += BRIEF_SLEEP_NS;
    return *waited_ns < MAPPING_TIMEOUT_MS * NS_PER_MS;
}

/* Whether the caller may wait for the mutex. It needs no lock. */
bool arena_may_wait(const struct arena *arena);

/* Tells the watcher of `event`, if there is one. */
#define arena_notify(arena, event, ...)                                         \
    ((arena)->config.watcher                                                    \
         ? (arena)->config.watcher->event((arena)->config.watcher, __VA_ARGS__) \
         : (void)0)

static inline const char *arena_name(const struct arena *arena)
{
    return arena->config.label->name;
}

static inline size_t arena_empty_pages(const struct arena *arena)
{
    return arena->nr_empty_pop_pages + arena->nr_kept_pages;
}

static inline struct range *arena_newest(const struct arena *arena)
{
    return arena->nr_ranges ? range_of_link(arena->ranges.prev, by_age) : NULL;
}

/* A range's counts before a change. */
struct range_counts {
    size_t used_units, nr_occupied_pages, nr_empty_pop_pages;
};

static inline struct range_counts accounting_begin(const struct range *range)
{
    debug_assert(lock_is_held(&arena_of(range)->lock));
    return (struct range_counts){range->chunk.used_units, range->nr_occupied_pages,
                                 range->nr_empty_pop_pages};
}

/* Carries a change in a range over to the arena's totals and lists. The differences may wrap. */
static inline void accounting_end(struct arena *arena, struct range *range,
                                  struct range_counts before)
{
    struct range_links *links = links_of(range);
    size_t units = range->chunk.used_units - before.used_units;

    links->lists->used_units += units;
    arena->used_bytes += units << arena->config.layout.unit_shift;
    arena->nr_occupied_pages += range->nr_occupied_pages - before.nr_occupied_pages;
    arena->nr_empty_pop_pages += range->nr_empty_pop_pages - before.nr_empty_pop_pages;
    if (range->nr_empty_pop_pages && !before.nr_empty_pop_pages) {
        list_append(&arena->empty_pop_ranges, &links->in_empty_pop);
        links->idle_since = ++arena->nr_idled;
    } else if (before.nr_empty_pop_pages && !range->nr_empty_pop_pages) {
        list_remove(&links->in_empty_pop);
    }
    lists_update(range);
    debug_assert(arena->used_bytes <= arena->config.max_bytes);
    debug_assert(range->nr_occupied_pages + range->nr_empty_pop_pages <= range_pages(range));
    debug_assert(!range->chunk.objects == !range->nr_occupied_pages);
}

/* While a range is isolated its objects may be freed, but none is allocated. */
static inline void arena_set_isolated(struct range *range, bool isolated)
{
    debug_assert(lock_is_held(&arena_of(range)->lock));
    links_of(range)->isolated = isolated;
    lists_update(range);
}

/* Counts pages that have left the arena's empty ones for the OS. */
static inline void arena_count_released(struct arena *arena, size_t pages)
{
    store_relaxed(&arena->total_released_pages, arena->total_released_pages + pages);
    reserve_note_release(arena, pages);
    if (pages)
        probe(release, arena_name(arena), page_offset(pages));
}

/* Unmaps a range, once it is not pinned. It drops the lock meanwhile. */
void arena_unmap(struct arena *arena, struct range *range);

/* An empty range that the caller may unmap, or NULL. */
struct range *arena_find_empty(const struct arena *arena);

/* Counts as empty the unused pages of the newest range, if it was populated in advance. */
void arena_count_prefaulted(struct arena *arena);

/* Follows a free that has emptied a range. */
void reclaim_note_empty(struct arena *arena, struct range *range);

/*
 * Unmaps up to `most` pages from the end of the oldest kept mapping, and returns how many. It drops
 * the lock meanwhile.
 */
size_t outside_release(struct arena *arena, size_t most);

/* arena->nr_idled when the oldest kept mapping was kept, or UINT64_MAX if there is none. */
uint64_t outside_idle_since(const struct arena *arena);

#endif
