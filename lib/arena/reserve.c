#include "arena/internal.h"

#include "os/clock.h"

static size_t floor_pages(const struct arena *arena)
{
    return page_of(arena->reserve.policy.floor_bytes);
}

size_t reserve_pages(const struct arena *arena)
{
    const struct reserve *reserve = &arena->reserve;

    return clamp_size(arena->nr_occupied_pages >> reserve->policy.shift, floor_pages(arena),
                      page_of(reserve->policy.ceiling_bytes)) +
           reserve->refaulted_pages;
}

/* Past the reserve half of it goes too, so a program near the limit makes few system calls. */
size_t reserve_excess(const struct arena *arena)
{
    size_t empty = arena->nr_empty_pop_pages, kept = reserve_pages(arena);

    return max_size(empty > kept ? empty - kept / 2 : 0,
                    min_size(arena->reserve.expired_pages, empty));
}

static size_t most_to_learn(const struct arena *arena)
{
    size_t bytes = arena->reserve.policy.learned_bytes;

    return bytes ? page_of(bytes) + 2 * arena->nr_occupied_pages : 0;
}

/* Expired pages teach nothing: a fault once in a period is cheap. */
void reserve_note_release(struct arena *arena, size_t pages)
{
    struct reserve *reserve = &arena->reserve;
    size_t expired = min_size(pages, reserve->expired_pages);

    reserve->expired_pages -= expired;
    reserve->released_pages =
        min_size(reserve->released_pages + pages - expired, most_to_learn(arena));
    reserve->unused_pages = min_size(reserve->unused_pages, arena->nr_empty_pop_pages);
}

void reserve_note_alloc(struct arena *arena, size_t new_pages)
{
    struct reserve *reserve = &arena->reserve;
    size_t refaulted = min_size(new_pages, reserve->released_pages);

    reserve->released_pages -= refaulted;
    reserve->refaulted_pages += 2 * refaulted; /* A round of release keeps half of the reserve. */
    reserve->unused_pages = min_size(reserve->unused_pages, arena->nr_empty_pop_pages);
    reserve->expired_pages = min_size(reserve->expired_pages, arena->nr_empty_pop_pages);
}

static void start_period(struct arena *arena, uint64_t now_ms)
{
    struct reserve *reserve = &arena->reserve;

    reserve->unused_pages = arena->nr_empty_pop_pages - reserve->expired_pages;
    store_relaxed(&reserve->period_end_ms,
                  reserve->unused_pages > floor_pages(arena) ? now_ms + DECAY_MS : 0);
}

void reserve_note_free(struct arena *arena)
{
    struct reserve *reserve = &arena->reserve;

    reserve->refaulted_pages = min_size(reserve->refaulted_pages, most_to_learn(arena));
}

void reserve_forget(struct arena *arena)
{
    arena->reserve.released_pages = arena->reserve.refaulted_pages = 0;
    arena->reserve.unused_pages = arena->reserve.expired_pages = 0;
}

static void end_period(struct arena *arena)
{
    struct reserve *reserve = &arena->reserve;
    size_t empty = arena->nr_empty_pop_pages, unused = min_size(reserve->unused_pages, empty);

    reserve->expired_pages = unused > floor_pages(arena) ? unused - floor_pages(arena) : 0;
    if (!reserve->expired_pages)
        return;
    reserve->refaulted_pages = min_size(reserve->refaulted_pages, 2 * (empty - unused));
    store_relaxed(&arena->needs_reclaim, true);
}

void arena_decay(struct arena *arena, uint64_t now_ms)
{
    arena_lock(arena);
    if (now_ms >= arena->reserve.period_end_ms) {
        if (arena->reserve.period_end_ms)
            end_period(arena);
        start_period(arena, now_ms);
    }
    arena_unlock(arena);
    arena_reclaim(arena);
}

void arena_fix_reserve(struct arena *arena, size_t bytes)
{
    arena_lock(arena);
    arena->reserve.policy = reserve_fixed(bytes);
    reserve_forget(arena);
    store_relaxed(&arena->needs_reclaim, true);
    arena_unlock(arena);
    arena_reclaim(arena);
}

bool arena_reserve_is_fixed(struct arena *arena, size_t *bytes)
{
    bool fixed;

    arena_lock(arena);
    *bytes = arena->reserve.policy.floor_bytes;
    fixed = *bytes == arena->reserve.policy.ceiling_bytes;
    arena_unlock(arena);
    return fixed;
}
