/* An arena's set of ranges: how they are unmapped, walked and carried across fork(). */
#include "arena/internal.h"

#include "os/sync.h"

void arena_init(struct arena *arena, const struct arena_config *config)
{
    arena->config = *config;
    arena->config.layout.extra_bytes += sizeof(struct range_links);
    arena->config.max_ranges = config->max_ranges ? config->max_ranges : SIZE_MAX;
    arena->config.max_bytes = config->max_bytes ? config->max_bytes : SIZE_MAX;
    for (unsigned i = 0; i < arena->config.nr_lists; i++)
        lists_init(&arena->config.lists[i]);
    list_init(&arena->ranges);
    list_init(&arena->empty_pop_ranges);
    list_init(&arena->kept);
}

void arena_unmap(struct arena *arena, struct range *range)
{
    struct range_links *links = links_of(range);

    arena_set_isolated(range, true);
    while (links->pins) {
        arena_unlock(arena);
        os_sleep_briefly();
        arena_lock(arena);
    }
    arena_notify(arena, unmap, range);
    if (arena->config.ops.forget)
        arena->config.ops.forget(range);
    lists_remove(range);
    list_remove(&links->by_age);
    list_remove(&links->in_empty_pop);
    arena->nr_ranges--;
    arena->used_bytes -= (size_t)range->chunk.used_units << arena->config.layout.unit_shift;
    arena->nr_occupied_pages -= range->nr_occupied_pages;
    arena->nr_empty_pop_pages -= range->nr_empty_pop_pages;
    arena_count_released(arena, range->nr_empty_pop_pages);
    arena_unlock(arena);
    range_destroy(range);
    arena_lock(arena);
}

/* A fork handler cannot wait for a pin, since the thread that has it needs the lock to go on. */
struct range *arena_find_empty(const struct arena *arena)
{
    for (unsigned i = 0; i < arena->config.nr_lists; i++) {
        struct range *range = lists_find_empty(&arena->config.lists[i], NULL);

        if (range && !(links_of(range)->pins && arena_is_forking(arena)))
            return range;
    }
    return NULL;
}

void arena_clear(struct arena *arena)
{
    bool has_mutex = arena_mutex_acquire(arena);

    arena_lock(arena);
    while (arena->nr_ranges)
        arena_unmap(arena, arena_next_range(arena, NULL));
    while (arena->nr_kept_pages)
        outside_release(arena, SIZE_MAX);
    arena_unlock(arena);
    if (has_mutex)
        arena_mutex_release(arena);
}

void arena_move_range(struct arena *arena, struct range *range, unsigned lists)
{
    debug_assert(lock_is_held(&arena->lock) && lists < arena->config.nr_lists);
    if (links_of(range)->lists != &arena->config.lists[lists]) {
        lists_remove(range);
        lists_add(&arena->config.lists[lists], range);
    }
}

struct range *arena_next_range(const struct arena *arena, const struct range *range)
{
    const struct list *node = range ? links_of(range)->by_age.next : arena->ranges.next;

    debug_assert(lock_is_held(&arena->lock));
    return node == &arena->ranges ? NULL : range_of_link(node, by_age);
}

static struct range *pin(struct arena *arena, struct range *range)
{
    if (range) {
        arena_notify(arena, use, range);
        links_of(range)->pins++;
        arena->nr_pins++;
    }
    return range;
}

struct range *arena_walk_from_newest(struct arena *arena)
{
    struct range *newest;

    arena_lock(arena);
    newest = pin(arena, arena_newest(arena));
    arena_unlock(arena);
    return newest;
}

struct range *arena_walk(struct arena *arena, struct range *range)
{
    struct range *next;

    arena_lock(arena);
    next = pin(arena, arena_next_range(arena, range));
    if (range) {
        links_of(range)->pins--;
        arena->nr_pins--;
    }
    arena_unlock(arena);
    return next;
}

/*
 * The child has no thread that could end a walk or an isolation, or release the mutex. Hooks may
 * have put the ranges' headers in shared memory, so the child reads none unless a walk or an
 * isolation was in progress.
 */
static void forget_other_threads(struct arena *arena)
{
    lock_reset_in_child(&arena->mutex);
    store_relaxed(&arena->mutex_holder, 0);
    arena->nr_growing = 0;
    for (unsigned i = 0; i < arena->config.nr_lists; i++) {
        struct list *isolated = &arena->config.lists[i].slots[SLOT_ISOLATED];

        while (!list_is_empty(isolated))
            arena_set_isolated(range_of_link(isolated->next, in_slot), false);
    }
    for (struct range *range = NULL; arena->nr_pins;) {
        range = arena_next_range(arena, range);
        arena->nr_pins -= links_of(range)->pins;
        if (links_of(range)->pins) /* An unconditional store would copy every header's page. */
            links_of(range)->pins = 0;
    }
}

void arena_at_fork(struct arena *arena, enum fork_phase phase)
{
    if (phase == FORK_PREPARE)
        lock_at_fork(&arena->lock, phase);
    if (phase == FORK_CHILD)
        forget_other_threads(arena);
    if (arena->config.ops.at_fork)
        arena->config.ops.at_fork(arena, phase);
    if (phase != FORK_PREPARE)
        lock_at_fork(&arena->lock, phase);
}
