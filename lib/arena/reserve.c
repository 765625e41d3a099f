/*
 * How many empty pages an arena keeps.
 *
 * The base reserve follows the occupied pages. If pages that were released past it are needed
 * again, the arena learns to keep that many more. What a cache or heap learns is at most twice its
 * occupied pages, so it shrinks when they do. A pool can learn to keep all its pages, for a program
 * that fills and empties it, and forgets that for pages which then stay empty for DECAY_MS.
 */
#include "arena/internal.h"

#include "os/clock.h"

#define DECAY_MS 5000

static size_t within_bounds(const struct reserve *reserve, size_t pages)
{
    return clamp_size(pages, page_of(reserve->floor_bytes), page_of(reserve->ceiling_bytes));
}

static size_t base_pages(const struct arena *arena)
{
    return within_bounds(&arena->reserve, arena->nr_occupied_pages >> arena->reserve.shift);
}

size_t reserve_pages(const struct arena *arena)
{
    if (arena->reserve.decays)
        return base_pages(arena) + arena->refaulted_pages;
    return within_bounds(&arena->reserve, (arena->nr_occupied_pages >> arena->reserve.shift) +
                                              arena->refaulted_pages);
}

static size_t most_to_learn(const struct arena *arena)
{
    return arena->reserve.decays ? SIZE_MAX : 2 * arena->nr_occupied_pages;
}

void reserve_note_release(struct arena *arena, size_t pages)
{
    arena->released_pages = min_size(arena->released_pages + pages, most_to_learn(arena));
}

void reserve_note_alloc(struct arena *arena, size_t new_pages)
{
    size_t refaulted = min_size(new_pages, arena->released_pages);

    arena->released_pages -= refaulted;
    arena->refaulted_pages += 2 * refaulted; /* A round of release keeps half of the reserve. */
    arena->unused_pages = min_size(arena->unused_pages, arena->nr_empty_pop_pages);
}

static void start_period(struct arena *arena)
{
    bool holds_learned = arena->refaulted_pages && arena->nr_empty_pop_pages > base_pages(arena);

    arena->period_pages = arena->unused_pages = holds_learned ? arena->nr_empty_pop_pages : 0;
    store_relaxed(&arena->decay_at_ms, holds_learned ? os_coarse_ms() + DECAY_MS : 0);
}

void reserve_note_free(struct arena *arena)
{
    arena->refaulted_pages = min_size(arena->refaulted_pages, most_to_learn(arena));
    /* The period starts again while a burst is being freed, but not for a trickle of frees. */
    if (arena->reserve.decays && arena->refaulted_pages &&
        arena->nr_empty_pop_pages >
            max_size(arena->period_pages + arena->period_pages / 16, base_pages(arena)))
        start_period(arena);
}

void reserve_forget(struct arena *arena)
{
    arena->released_pages = arena->refaulted_pages = 0;
    start_period(arena);
}

void arena_decay_slow(struct arena *arena)
{
    uint64_t now = os_coarse_ms();

    if (likely(now < load_relaxed(&arena->decay_at_ms)))
        return;
    arena_lock(arena);
    if (arena->decay_at_ms && now >= arena->decay_at_ms) {
        size_t used =
            max_size(arena->period_pages, arena->nr_empty_pop_pages) - arena->unused_pages;

        if (arena->unused_pages > base_pages(arena))
            arena->refaulted_pages = min_size(arena->refaulted_pages, 2 * used);
        if (arena->nr_empty_pop_pages > reserve_pages(arena))
            store_relaxed(&arena->needs_reclaim, true);
        start_period(arena);
    }
    arena_unlock(arena);
    arena_reclaim(arena);
}
