/*
 * How many empty pages an arena keeps.
 *
 * The base reserve follows the occupied pages. If pages that were released past it are needed
 * again, the arena learns to keep that many more. Pages that then stay empty for a whole period go
 * back, down to the floor, and the arena forgets what it had learned about them.
 */
#ifndef PCPU_ARENA_RESERVE_H
#define PCPU_ARENA_RESERVE_H

#include "base/base.h"

/* The period. Memory that nothing uses goes back after one to two of them. */
#define DECAY_MS 3000

struct arena;

/* The base reserve is the occupied pages >> shift, within the bounds. Equal bounds fix it. */
struct reserve_policy {
    size_t floor_bytes, ceiling_bytes;
    unsigned shift;
    /* A process may never call again, so it learns at most this and twice the occupied pages. */
    size_t learned_bytes;
};

/* It is under the arena's lock. */
struct reserve {
    struct reserve_policy policy;
    size_t released_pages;  /* Those past the reserve that have not been needed again. */
    size_t refaulted_pages; /* What the reserve has gained because some were. */
    size_t unused_pages;    /* The fewest empty pages in this period. */
    size_t expired_pages;   /* Those that a whole period did not use, and that are still there. */
    uint64_t period_end_ms; /* It is 0 while no more than the floor is empty. */
};

/* The arena's lock is held in the calls up to reserve_forget(). */

/* The empty pages that may be kept now. */
size_t reserve_pages(const struct arena *arena);

/* How many empty pages should go back now. */
size_t reserve_excess(const struct arena *arena);

/* What the reserve learns from. `new_pages` were not populated, so they have to be faulted in. */
void reserve_note_alloc(struct arena *arena, size_t new_pages);
void reserve_note_free(struct arena *arena);
void reserve_note_release(struct arena *arena, size_t pages);
void reserve_forget(struct arena *arena);

/* Ends the period if it is over, and gives back what has expired. The caller holds no lock. */
void arena_decay(struct arena *arena, uint64_t now_ms);

/* Makes the reserve `bytes` for good. The caller holds no lock. */
void arena_fix_reserve(struct arena *arena, size_t bytes);

/* Whether the reserve is fixed. If so, `*bytes` is its size. The caller holds no lock. */
bool arena_reserve_is_fixed(struct arena *arena, size_t *bytes);

static inline struct reserve_policy reserve_fixed(size_t bytes)
{
    return (struct reserve_policy){.floor_bytes = bytes, .ceiling_bytes = bytes};
}

#endif
