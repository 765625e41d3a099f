/* The validator behind pcpu_pool_check(): it derives an arena's state again from the bitmaps. */
#include "arena/internal.h"
#include "range/pages.h"

static bool range_is_sound(const struct range *range)
{
    return range_checksum_is_valid(range) && chunk_check(&range->chunk) && pages_check(range) &&
           lists_check(range) &&
           list_is_empty(&links_of(range)->in_empty_pop) == !range->nr_empty_pop_pages;
}

static bool totals_are_sound(const struct arena *arena)
{
    size_t ranges = 0, occupied = 0, empty_pop = 0, used = 0;

    arena_for_each_range(range, arena) {
        ranges++;
        occupied += range->nr_occupied_pages;
        empty_pop += range->nr_empty_pop_pages;
        used += range->chunk.used_units;
    }
    for (unsigned i = 0; i < arena->config.nr_lists; i++)
        used -= arena->config.lists[i].used_units;
    return ranges == arena->nr_ranges && occupied == arena->nr_occupied_pages &&
           empty_pop == arena->nr_empty_pop_pages && !used && ranges <= arena->config.max_ranges &&
           arena->used_bytes <= arena->config.max_bytes &&
           arena->reserve.due_pages <= arena_empty_pages(arena);
}

const void *arena_find_damage(struct arena *arena)
{
    const void *damaged = NULL;

    for (struct range *range = NULL; (range = arena_walk(arena, range));) {
        arena_lock(arena);
        if (!damaged && !range_is_sound(range))
            damaged = range;
        arena_unlock(arena);
    }
    arena_lock(arena);
    if (!damaged && !totals_are_sound(arena))
        damaged = arena;
    arena_unlock(arena);
    return damaged;
}
