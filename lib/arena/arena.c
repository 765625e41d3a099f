/* An arena's set of ranges: how they are mapped, unmapped, walked and carried across fork(). */
#include "arena/internal.h"

#include "os/sleep.h"
#include "range/populate.h"

#define MAX_GROWING 4

void arena_init(struct arena *arena, const struct arena_config *config, const struct label *label)
{
    /* A page that has gone back has lost its poison, so a robust arena keeps all by default. */
    size_t reserve_bytes =
        config->reserve_bytes || !config->robust ? config->reserve_bytes : SIZE_MAX;

    arena->layout = config->layout;
    arena->layout.extra_bytes += sizeof(struct range_links);
    audit_init(&arena->audit, label, config->robust, config->poison, config->granule_shift,
               &arena->layout);
    arena->reserve.policy = reserve_bytes ? reserve_fixed(reserve_bytes) : config->reserve;
    arena->max_ranges = config->max_ranges ? config->max_ranges : SIZE_MAX;
    arena->max_bytes = config->max_bytes ? config->max_bytes : SIZE_MAX;
    arena->lists = config->lists;
    arena->nr_lists = config->nr_lists;
    for (unsigned i = 0; i < arena->nr_lists; i++)
        lists_init(&arena->lists[i], config->templates && i != LISTS_ANONYMOUS,
                   config->templates || arena->nr_lists == 1 ? ANY_NODE : (int)i);
    list_init(&arena->ranges);
    list_init(&arena->empty_pop_ranges);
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
    if (arena->newest_templated == range)
        arena->newest_templated = NULL;
    lists_remove(range);
    list_remove(&links->by_age);
    list_remove(&links->in_empty_pop);
    arena->used_bytes -= (size_t)range->chunk.used_units << arena->layout.unit_shift;
    arena->nr_occupied_pages -= range->nr_occupied_pages;
    arena->nr_empty_pop_pages -= range->nr_empty_pop_pages;
    store_relaxed(&arena->total_released_pages,
                  arena->total_released_pages + range->nr_empty_pop_pages);
    arena->nr_ranges--;
    arena->nr_unmapped++;
    if (arena->audit.on)
        audit_close(&arena->audit, range);
    arena_unlock(arena);
    populate_discard_before_unmap(range);
    range_destroy(range);
    arena_lock(arena);
}

void arena_clear(struct arena *arena)
{
    struct section section;

    section_begin(&section, arena, &arena->reclaim_lock);
    arena_lock(arena);
    while (arena->nr_ranges)
        arena_unmap(arena, range_of_link(arena->ranges.next, by_age));
    arena_unlock(arena);
    section_end(&section);
}

/*
 * A fork handler can neither wait for a pin nor take `reclaim_lock`, whose holder may be looking at
 * any range.
 */
static bool may_unmap(struct arena *arena, const struct request *request, struct range *range)
{
    return request->blocks_reclaim || (arena_is_forking(arena) && !links_of(range)->pins &&
                                       lock_is_free(&arena->reclaim_lock));
}

/* Whether a range may be added. At the limit, an empty range of another kind is unmapped first. */
static bool make_room(struct arena *arena, const struct request *request)
{
    for (unsigned i = 0; i < arena->nr_lists && arena->nr_ranges >= arena->max_ranges; i++) {
        struct range *empty = lists_find_empty(&arena->lists[i], NULL);

        if (!empty || !may_unmap(arena, request, empty))
            continue;
        if (arena->audit.on)
            audit_verify(&arena->audit, empty, 0, arena->layout.usable_bytes);
        arena_unmap(arena, empty);
    }
    return arena->nr_ranges < arena->max_ranges;
}

static void range_at_fork(struct arena *arena, struct range *range, enum fork_phase phase)
{
    if (!range->template)
        return;
    /* A robust child compares freed memory with the template, so that must not change either. */
    template_at_fork(range, phase, arena->audit.robust ? audit_freed_end(&arena->audit, range) : 0);
    if (links_of(range)->lists != &arena->lists[LISTS_FROZEN]) {
        lists_remove(range);
        lists_add(&arena->lists[LISTS_FROZEN], range);
    }
}

/* `generation` is the arena's from before the range was mapped. */
static void add_range(struct arena *arena, struct chunk_lists *lists, struct range *range,
                      uint64_t generation)
{
    list_append(&arena->ranges, &links_of(range)->by_age);
    list_init(&links_of(range)->in_empty_pop);
    lists_add(lists, range);
    arena->peak_ranges = max_size(arena->peak_ranges, ++arena->nr_ranges);
    if (range->template)
        arena->newest_templated = range;
    /* The range has missed part of a fork if a fork handler made it, or if its callback forked. */
    if (arena_is_forking(arena) || generation != arena->generation)
        range_at_fork(arena, range, FORK_PREPARE);
    if (generation != arena->generation)
        range_at_fork(arena, range, FORK_CHILD);
}

/* The lock under which the program's callbacks run one at a time, or NULL if it has none. */
static struct lock *callback_lock(struct arena *arena)
{
    if (arena->layout.hooks.map)
        return &arena->reclaim_lock;
    return arena->layout.init ? &arena->init_lock : NULL;
}

/*
 * Maps a range, and adds it unless other threads have made room or reached the limit meanwhile. It
 * drops the lock to do so. Returns the range only if it was added; `error` is 0 unless it was
 * refused.
 */
static struct range *map_range(struct arena *arena, struct chunk_lists *lists,
                               const struct request *request, int *error)
{
    uint64_t generation = arena->generation;
    size_t held_units = lists->units;
    struct range *range;

    arena->nr_growing++;
    arena_unlock(arena);
    range = range_create_for(&arena->layout, arena, lists->templated, lists->node, request->units,
                             held_units);
    *error = range ? 0 : errno;
    if (range)
        dense_advise(arena, range);
    arena_lock(arena);
    if (range && arena->nr_ranges < arena->max_ranges && !arena_has_room(lists, request)) {
        add_range(arena, lists, range, generation);
    } else if (range) {
        arena_unlock(arena);
        range_destroy(range);
        range = NULL;
        arena_lock(arena);
    }
    if (generation == arena->generation) /* A child counts from 0. */
        arena->nr_growing--;
    return range;
}

/*
 * A pool's range may be a gigabyte of address space and hundreds of mappings. So only a few are
 * made at once, and no more than the limit has room for.
 */
static void wait_for_turn(struct arena *arena)
{
    while (arena->nr_growing && ((arena->layout.is_pool && arena->nr_growing >= MAX_GROWING) ||
                                 arena->nr_ranges + arena->nr_growing >= arena->max_ranges)) {
        arena_unlock(arena);
        os_sleep_briefly();
        arena_lock(arena);
    }
}

static bool grow_lists(struct arena *arena, struct chunk_lists *lists, struct request *request)
{
    struct section section;
    struct range *added = NULL;
    uint64_t nr_unmapped;
    int error = 0;

    if (!lists->templated)
        dense_measure(arena, request);
    section_begin(&section, arena, callback_lock(arena));
    arena_lock(arena);
    if (!section.outer && !arena_is_forking(arena)) /* Otherwise they may be waiting for it. */
        wait_for_turn(arena);
    if (!arena_has_room(lists, request)) {
        if (make_room(arena, request)) {
            added = map_range(arena, lists, request, &error);
            request->growth_error = error == NO_TEMPLATE ? 0 : error;
        } else {
            error = ENOMEM;
        }
    }
    nr_unmapped = arena->nr_unmapped;
    arena_unlock(arena);
    section_end(&section);
    if (added && lists->templated)
        store_relaxed(&arena->lacks_templates, false);
    else if (added)
        dense_prefault(arena, added, nr_unmapped);
    return !error || fail_null(error);
}

static bool grow(struct arena *arena, struct request *request)
{
    if (request->growth_error || request->over_limit)
        return fail_null(request->growth_error ? request->growth_error : ENOMEM);
    if (grow_lists(arena, &arena->lists[request->lists], request))
        return true;
    if (errno != NO_TEMPLATE)
        return false;
    /* Values now go to anonymous ranges. Those that exist are searched before one is added. */
    if (load_relaxed(&arena->lacks_templates))
        return grow_lists(arena, &arena->lists[LISTS_ANONYMOUS], request);
    store_relaxed(&arena->lacks_templates, true);
    return true;
}

/*
 * Another thread's new range may be what took the last of the address space. This ends, because a
 * thread whose own mapping is refused then waits for `reclaim_lock`, which the caller holds.
 */
static void wait_for_growth(struct arena *arena)
{
    arena_lock(arena);
    while (arena->nr_growing) {
        arena_unlock(arena);
        os_sleep_briefly();
        arena_lock(arena);
    }
    arena_unlock(arena);
}

bool arena_grow(struct arena *arena, struct request *request)
{
    if (request->preparation.kind)
        return prepare_now(arena, request);
    if (grow(arena, request))
        return true;
    if (request->blocks_reclaim)
        wait_for_growth(arena);
    return false;
}

void arena_block_reclaim(struct arena *arena, struct request *request, struct section *section)
{
    request->unprepared = true;
    request->blocks_reclaim = section_begin_reclaim(section, arena);
    if (!request->blocks_reclaim)
        return;
    wait_for_growth(arena);
    /* Those threads may have unmapped something. A callback that has refused is not asked again. */
    if (!callback_lock(arena))
        request->growth_error = 0;
}

void arena_unblock_reclaim(struct request *request, struct section *section)
{
    if (request->blocks_reclaim)
        section_end(section);
    request->blocks_reclaim = false;
}

struct range *arena_walk(struct arena *arena, struct range *range)
{
    struct range *next = NULL;
    struct list *node;

    arena_lock(arena);
    node = range ? links_of(range)->by_age.next : arena->ranges.next;
    if (node != &arena->ranges) {
        next = range_of_link(node, by_age);
        audit_header(&arena->audit, next);
        arena_pin(arena, next);
    }
    if (range)
        arena_unpin(arena, range);
    arena_unlock(arena);
    return next;
}

/*
 * The child has no thread that could end a walk, a mapping or an isolation, or release a lock. If
 * none was in progress it reads no header, since hooks may have put those in shared memory.
 */
static void forget_other_threads(struct arena *arena)
{
    arena->generation++;
    arena->nr_growing = 0;
    lock_reset_in_child(&arena->init_lock);
    if (!arena->nr_pins && lock_is_free(&arena->reclaim_lock))
        return;
    lock_reset_in_child(&arena->reclaim_lock);
    arena->nr_pins = 0;
    list_for_each(node, &arena->ranges) {
        struct range *range = range_of_link(node, by_age);

        if (links_of(range)->pins) /* An unconditional store would copy every header's page. */
            links_of(range)->pins = 0;
        if (links_of(range)->isolated)
            arena_set_isolated(range, false);
    }
}

void arena_at_fork(struct arena *arena, enum fork_phase phase)
{
    if (phase == FORK_PREPARE) {
        lock_at_fork(&arena->template_lock, phase);
        lock_at_fork(&arena->lock, phase);
    }
    if (phase == FORK_CHILD)
        forget_other_threads(arena);
    if (arena->lists[arena->nr_lists - 1].templated && !arena->layout.hooks.map) {
        list_for_each(node, &arena->ranges)
            range_at_fork(arena, range_of_link(node, by_age), phase);
    }
    if (phase != FORK_PREPARE) {
        lock_at_fork(&arena->lock, phase);
        lock_at_fork(&arena->template_lock, phase);
    }
}
