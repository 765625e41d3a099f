/* What the files of this folder share. The arena's lock is held in each call that follows. */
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

/* Unmaps a range, once it is not pinned. It drops the lock meanwhile; `mappings_lock` is held. */
void arena_unmap(struct arena *arena, struct range *range);

/* Sets `needs_reclaim` if a free in `range` has left memory to give back. */
void reclaim_note_free(struct arena *arena, const struct range *range);

/* Populates a new range's strides in advance, where that pays. Only `mappings_lock` is held. */
void dense_advise(struct arena *arena, struct range *range);

#endif
