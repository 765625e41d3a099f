/* What the files of this folder share. The arena's lock is held in a call unless it says not. */
#ifndef PCPU_ARENA_INTERNAL_H
#define PCPU_ARENA_INTERNAL_H

#include "arena/arena.h"

static inline void arena_lock(struct arena *arena)
{
    lock_acquire(&arena->lock, LOCK_ARENA);
}

static inline void arena_unlock(struct arena *arena)
{
    lock_release(&arena->lock, LOCK_ARENA);
}

/* Whether the caller is another library's fork handler, which runs between two of ours. */
static inline bool arena_is_forking(const struct arena *arena)
{
    return lock_is_held_for_fork(&arena->lock);
}

/* The number of ranges that have ever been added. */
static inline uint64_t arena_ranges_ever(const struct arena *arena)
{
    return arena->nr_ranges + arena->nr_unmapped;
}

static inline bool arena_has_room(struct chunk_lists *lists, const struct request *request)
{
    struct place place;

    return lists_find(lists, request->units, request->align, &place);
}

/* The arena's lock is not held in the calls on sections. */

/* The caller's innermost section in this arena, or NULL. */
struct section *section_find(const struct arena *arena);

/* Takes `lock`, unless that is NULL or the caller has it already or is a fork handler. */
void section_begin(struct section *section, struct arena *arena, struct lock *lock);

/* Begins a section with `reclaim_lock`. Returns false, and begins none, if a wait might not end. */
bool section_begin_reclaim(struct section *section, struct arena *arena);

/* The same, but it never waits. */
bool section_try_reclaim(struct section *section, struct arena *arena);

void section_end(struct section *section);

/* A pinned range stays mapped while the lock is dropped. */
static inline void arena_pin(struct arena *arena, struct range *range)
{
    links_of(range)->pins++;
    arena->nr_pins++;
}

static inline void arena_unpin(struct arena *arena, struct range *range)
{
    links_of(range)->pins--;
    arena->nr_pins--;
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
    arena->used_bytes += units << arena->layout.unit_shift;
    arena->nr_occupied_pages += range->nr_occupied_pages - before.nr_occupied_pages;
    arena->nr_empty_pop_pages += range->nr_empty_pop_pages - before.nr_empty_pop_pages;
    if (range->nr_empty_pop_pages && !before.nr_empty_pop_pages)
        list_append(&arena->empty_pop_ranges, &links->in_empty_pop);
    else if (before.nr_empty_pop_pages && !range->nr_empty_pop_pages)
        list_remove(&links->in_empty_pop);
    lists_update(range);
    debug_assert(arena->used_bytes <= arena->max_bytes);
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

/* Allocates up to `count` objects at a place that was just found. */
struct run arena_alloc_at(struct arena *arena, struct place place, const struct request *request,
                          size_t count);

/* Unmaps a range, once it is not pinned. It drops the lock meanwhile; `reclaim_lock` is held. */
void arena_unmap(struct arena *arena, struct range *range);

/* Sets `needs_reclaim` if a free in `range` has left memory to give back. */
void reclaim_note_free(struct arena *arena, const struct range *range);

/* Leaves a preparation of `units` at `place` to arena_grow(). */
void prepare_later(struct request *request, enum preparation_kind kind, struct place place,
                   size_t units);

/* Whether a search should stop, because it pays to prepare `count` objects at `place` first. */
bool prepare_first(struct request *request, struct place place, size_t count);

/* Carries out request->preparation, with no lock held. False with ENOMEM. */
bool prepare_now(struct arena *arena, struct request *request);

/*
 * The three steps of populating a new anonymous range in advance, where that pays: before it is
 * mapped, before it is added, and after. No lock is held. `nr_unmapped` is the arena's from when
 * the range was added.
 */
void dense_measure(struct arena *arena, const struct request *request);
void dense_advise(struct arena *arena, struct range *range);
void dense_prefault(struct arena *arena, struct range *range, uint64_t nr_unmapped);

#endif
