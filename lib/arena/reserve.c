#include "arena/internal.h"

/* A kept mapping that is longer counts as this long, in the bound on what an arena learns. */
#define LONGEST_LEARNED_BYTES (256 * MIB)

/* The empty pages that stay in the reserve. */
static size_t pages_not_due(const struct arena *arena)
{
    return arena_empty_pages(arena) - arena->reserve.due_pages;
}

static size_t above_floor(const struct arena *arena, size_t pages)
{
    return pages - min_size(pages, page_of(arena->config.reserve.floor_bytes));
}

/* Empty pages count against `max_bytes`, since they are as resident as live ones. */
static size_t reserve_pages(const struct arena *arena)
{
    const struct reserve_policy *policy = &arena->config.reserve;
    size_t base = clamp_size(arena->nr_occupied_pages >> policy->shift,
                             page_of(policy->floor_bytes), page_of(policy->ceiling_bytes));

    return min_size(base + arena->reserve.learned_pages,
                    page_of(arena->config.max_bytes - arena->used_bytes));
}

/* The last term lets a loop over one or two large buffers keep them. */
static size_t most_to_learn(const struct arena *arena)
{
    const struct reserve *reserve = &arena->reserve;

    if (!arena->config.reserve.learned_bytes)
        return 0;
    return page_of(arena->config.reserve.learned_bytes) +
           2 * (arena->nr_occupied_pages + page_of(arena->outside_bytes)) +
           2 * min_size(reserve->last_kept_pages, page_of(LONGEST_LEARNED_BYTES));
}

static void set_due(struct arena *arena, size_t pages)
{
    struct reserve *reserve = &arena->reserve;

    store_relaxed(&reserve->due_pages, min_size(pages, arena_empty_pages(arena)));
    reserve->unused_pages = min_size(reserve->unused_pages, pages_not_due(arena));
}

void reserve_expire(struct arena *arena, size_t pages)
{
    set_due(arena, arena->reserve.due_pages + pages);
}

/* Makes pages due that the program may yet want, and remembers them in case it does. */
static void release_early(struct arena *arena, size_t pages)
{
    struct reserve *reserve = &arena->reserve;

    reserve->released_pages = min_size(reserve->released_pages + pages, most_to_learn(arena));
    reserve_expire(arena, pages);
}

void reserve_round_up(struct arena *arena, size_t pages)
{
    release_early(arena, pages - min_size(pages, arena->reserve.due_pages));
}

static void enforce_reserve(struct arena *arena)
{
    size_t most = reserve_pages(arena);

    if (unlikely(pages_not_due(arena) > most))
        release_early(arena, pages_not_due(arena) - most / 2);
}

void reserve_note_release(struct arena *arena, size_t pages)
{
    set_due(arena, arena->reserve.due_pages - min_size(pages, arena->reserve.due_pages));
}

/*
 * A *refault* is a fresh page that replaces one which went back early. Only the other fresh pages
 * make empty ones due. Otherwise two kinds of use could release each other's pages for ever.
 */
void reserve_note_alloc(struct arena *arena, size_t reused, size_t fresh)
{
    struct reserve *reserve = &arena->reserve;
    size_t refaulted = min_size(fresh, reserve->released_pages);

    reserve_note_release(arena, reused);
    if (!fresh)
        return;
    reserve->released_pages -= refaulted;
    reserve->learned_pages += 2 * refaulted; /* Only half of the reserve stays when it overflows. */
    release_early(arena, min_size(fresh - refaulted, above_floor(arena, pages_not_due(arena))));
    enforce_reserve(arena);
}

void reserve_note_free(struct arena *arena)
{
    arena->reserve.learned_pages = min_size(arena->reserve.learned_pages, most_to_learn(arena));
    enforce_reserve(arena);
}

void reserve_expire_all(struct arena *arena)
{
    arena->reserve.released_pages = arena->reserve.learned_pages = 0;
    set_due(arena, SIZE_MAX);
}

/* A fault once in a period is cheap, so the arena does not learn from what expires here. */
void arena_decay(struct arena *arena, uint64_t now_ms)
{
    struct reserve *reserve = &arena->reserve;
    size_t expired;

    arena_lock(arena);
    arena_count_prefaulted(arena);
    if (now_ms >= reserve->period_end_ms) {
        expired = above_floor(arena, reserve->unused_pages);
        if (expired) {
            size_t used = pages_not_due(arena) - reserve->unused_pages;

            reserve->learned_pages = min_size(reserve->learned_pages, 2 * used);
            reserve->released_pages = 0;
            reserve_expire(arena, expired);
        }
        /* A period starts only once there is something that could expire. */
        reserve->unused_pages = pages_not_due(arena);
        reserve->period_end_ms = above_floor(arena, reserve->unused_pages) ? now_ms + DECAY_MS : 0;
    }
    arena_unlock(arena);
}

void arena_fix_reserve(struct arena *arena, size_t bytes)
{
    arena_lock(arena);
    store_relaxed(&arena->config.reserve.floor_bytes, bytes);
    store_relaxed(&arena->config.reserve.ceiling_bytes, bytes);
    arena->config.reserve.learned_bytes = 0;
    arena->reserve.released_pages = arena->reserve.learned_pages = 0;
    set_due(arena, 0);
    enforce_reserve(arena);
    arena_unlock(arena);
    arena_reclaim_all(arena);
}

/* It takes no lock, so during an arena_fix_reserve() it may find that the reserve adapts. */
size_t arena_fixed_reserve(struct arena *arena)
{
    size_t bytes = load_relaxed(&arena->config.reserve.floor_bytes);

    return bytes == load_relaxed(&arena->config.reserve.ceiling_bytes) ? max_size(bytes, 1) : 0;
}
