/*
 * Objects that have a mapping of their own, outside the ranges. While one is live it counts against
 * the arena's `max_bytes`. Once it is freed its mapping can be *kept* for the next such object, and
 * its pages are then empty pages like any others: the reserve bounds them, and reclaim unmaps them.
 * So are the pages of a *tail*: the part of a reused mapping that its new object does not need.
 */
#ifndef PCPU_ARENA_OUTSIDE_H
#define PCPU_ARENA_OUTSIDE_H

#include "arena/arena.h"

/* It lies in the mapping's one page of header. */
struct mapping {
    struct backing backing;
    struct list in_kept;
    uint64_t idle_since; /* arena->nr_idled when it was kept. */
    size_t live_bytes;   /* While its tail is kept, the length of the object before that. Else 0. */
};

/* Counts a live object's bytes against `max_bytes`, or stops doing so. False with ENOMEM. */
bool arena_charge(struct arena *arena, size_t bytes);
void arena_uncharge(struct arena *arena, size_t bytes);

/*
 * Keeps all but the first `live_bytes` of a mapping that came from the OS. If that is 0, another
 * thread may take the mapping or unmap it at once. If not, the arena owns the struct until
 * arena_rejoin_tail().
 */
void arena_keep(struct arena *arena, struct mapping *mapping, size_t live_bytes);

/* Gives the caller its mapping back, with what is left of the tail if it had one. */
void arena_rejoin_tail(struct arena *arena, struct mapping *mapping);

/*
 * Takes the kept mapping that best suits an object of `bytes`, among those of at most `most`, or
 * returns NULL. The reserve learns from the bytes that are lacking.
 */
struct mapping *arena_take_kept(struct arena *arena, size_t bytes, size_t most);

/* Tells the reserve that a live object got `bytes` of new pages without arena_take_kept(). */
void arena_note_growth(struct arena *arena, size_t bytes);

/* Calls visit(start, 0, length, context) for each kept mapping or tail, under the lock. */
void arena_for_each_kept(struct arena *arena,
                         void (*visit)(const char *, size_t, size_t, void *context), void *context);

/* Whether a request of `bytes` could be met if the arena gave up all that it has. */
bool arena_could_map(struct arena *arena, size_t bytes);

/* The bytes from the base on. */
static inline size_t mapping_bytes(const struct mapping *mapping)
{
    return mapping->backing.bytes - os_page_bytes;
}

#endif
