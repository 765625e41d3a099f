/*
 * Memory going back to the OS. Empty pages are kept up to a reserve. Past it, half of the reserve
 * goes too, so that a program which stays near the limit makes few system calls.
 *
 * As in Linux, a range is isolated while its pages are discarded, and the arena's lock is dropped.
 */
#include "arena/internal.h"
#include "range/pages.h"
#include "range/populate.h"

/*
 * A robust arena keeps its ranges, so that it can still recognise a stale pointer. A shared one
 * does too: a discard frees pages that a child has mapped, and an unmapping does not.
 */
static bool may_unmap(const struct arena *arena, const struct range *range)
{
    return !range->chunk.objects && !arena->audit.robust && !arena->layout.shared;
}

/* Each set of lists keeps one empty range, so that a program at a boundary does not map and unmap.
 */
static bool is_surplus(const struct arena *arena, const struct range *range)
{
    return may_unmap(arena, range) && !links_of(range)->pins &&
           (range->forked || lists_find_empty(links_of(range)->lists, range));
}

/* An empty range with many populated pages is worth keeping while the reserve covers them. */
static bool should_unmap(const struct arena *arena, const struct range *range)
{
    return arena->reserve.policy.floor_bytes != SIZE_MAX &&
           range->nr_empty_pop_pages < range_pages(range) / 4 && is_surplus(arena, range);
}

static bool should_drop_bitmaps(const struct arena *arena, const struct range *range)
{
    return arena->reserve.policy.floor_bytes != SIZE_MAX && !range->chunk.objects &&
           range_touched_bitmap_bytes(range) >
               max_size(page_offset(reserve_pages(arena)) / 4, os_page_bytes);
}

void reclaim_note_free(struct arena *arena, const struct range *range)
{
    reserve_note_free(arena);
    if (unlikely(arena->nr_empty_pop_pages > reserve_pages(arena)) ||
        (!range->chunk.objects &&
         (should_unmap(arena, range) || should_drop_bitmaps(arena, range))))
        store_relaxed(&arena->needs_reclaim, true);
}

static bool drop_bitmaps(struct arena *arena, struct range *range)
{
    bool dropped;

    arena_set_isolated(range, true);
    arena_unlock(arena);
    dropped = range_discard_bitmaps(range);
    arena_lock(arena);
    if (dropped)
        range_forget_bitmaps(range);
    arena_set_isolated(range, false);
    return dropped;
}

/*
 * Takes the arena's lock, and ends the release of some pages whose copies have been discarded. A
 * fork in the middle would give the child a template that then changes under it.
 */
static void lock_and_finish_release(struct arena *arena, struct range *range, struct bits_run pages)
{
    enum template_discard result = TEMPLATE_UNTOUCHED;

    if (range->template) {
        lock_acquire(&arena->template_lock, LOCK_HEAP);
        result = template_discard(range, pages);
    }
    arena_lock(arena);
    pages_finish_release(range, pages);
    if (range->template) {
        template_finish_discard(range, pages, result);
        arena->nr_template_discards++;
        lock_release(&arena->template_lock, LOCK_HEAP);
    }
    store_relaxed(&arena->total_released_pages,
                  arena->total_released_pages + pages.to - pages.from);
}

/* The range is isolated. */
static void release_run(struct arena *arena, struct range *range, struct bits_run pages,
                        bool can_discard)
{
    struct range_counts before = accounting_begin(range);
    size_t from = page_offset(pages.from), to = page_offset(pages.to);

    if (arena->audit.on)
        audit_verify(&arena->audit, range, from, to);
    pages_begin_release(range, pages);
    accounting_end(arena, range, before);
    if (!can_discard)
        return;
    if (arena->audit.on) /* Even a discard that fails may take the poison of some CPUs. */
        audit_forget(&arena->audit, range, from, to);
    arena_unlock(arena);
    if (populate_discard(range, pages))
        lock_and_finish_release(arena, range, pages);
    else
        arena_lock(arena);
}

/* The range is isolated. */
static void end_populate_ahead(struct arena *arena, struct range *range)
{
    struct range_counts before;

    arena_unlock(arena);
    /* Otherwise khugepaged would fill the holes again. */
    os_use_huge_pages(range->backing.start, range->backing.bytes, false);
    arena_lock(arena);
    before = accounting_begin(range);
    pages_end_populate_ahead(range);
    accounting_end(arena, range, before);
}

/* Releases a range's empty pages, except for the lowest `keep`, which are the next to be used. */
static void release_pages(struct arena *arena, struct range *range, size_t keep, bool can_discard)
{
    arena_set_isolated(range, true);
    if (range->populated_ahead)
        end_populate_ahead(arena, range);
    for (struct bits_run run = {0}; bits_next_run(range->empty_pop, range_pages(range), &run);) {
        size_t kept = min_size(keep, run.to - run.from);

        keep -= kept;
        run.from += kept;
        if (run.from < run.to)
            release_run(arena, range, run, can_discard);
    }
    arena_set_isolated(range, false);
}

static void release_past_reserve(struct arena *arena)
{
    /* This is the work of one round, however much other threads free while the lock is dropped. */
    size_t excess = reserve_excess(arena), target = arena->nr_empty_pop_pages - excess;
    bool can_discard;

    arena_unlock(arena);
    can_discard = backing_can_discard(&arena->layout.hooks);
    arena_lock(arena);
    while (excess && arena->nr_empty_pop_pages > target) {
        struct range *range = range_of_link(arena->empty_pop_ranges.next, in_empty_pop);
        size_t pages = range->nr_empty_pop_pages;

        if (is_surplus(arena, range)) {
            arena_unmap(arena, range);
        } else {
            pages = min_size(pages, excess);
            release_pages(arena, range, range->nr_empty_pop_pages - pages, can_discard);
        }
        excess -= min_size(excess, pages);
        reserve_note_release(arena, pages);
    }
}

/* An empty range that is to be unmapped or to lose its bitmaps, or NULL. */
static struct range *find_costly_empty_range(const struct arena *arena)
{
    for (unsigned i = 0; i < arena->nr_lists; i++)
        list_for_each(node, &arena->lists[i].slots[SLOT_EMPTY]) {
            struct range *range = range_of_link(node, in_slot);

            if (should_unmap(arena, range) || should_drop_bitmaps(arena, range))
                return range;
        }
    return NULL;
}

static void reclaim(struct arena *arena)
{
    struct range *range;

    store_relaxed(&arena->needs_reclaim, false);
    /* Allocations in the meantime may leave new empty ranges. Those are for the next round. */
    for (size_t left = arena->nr_ranges; left && (range = find_costly_empty_range(arena)); left--) {
        if (should_unmap(arena, range))
            arena_unmap(arena, range);
        else if (!drop_bitmaps(arena, range))
            break;
    }
    if (reserve_excess(arena))
        release_past_reserve(arena);
}

/*
 * A free does not wait for `reclaim_lock`. Its holder looks at the flag after releasing it. But a
 * wrapper of madvise() that frees may set the flag in every round, so it gets only one more.
 */
void arena_reclaim_slow(struct arena *arena)
{
    struct section section, *outer = section_find(arena);
    int saved = errno;

    if (outer)
        outer->reentered = true;
    for (unsigned reentries = 0; reentries < 2 && load_relaxed(&arena->needs_reclaim) &&
                                 section_try_reclaim(&section, arena);
         reentries += section.reentered) {
        arena_lock(arena);
        reclaim(arena);
        arena_unlock(arena);
        section_end(&section);
    }
    errno = saved;
}

static void trim_range(struct arena *arena, struct range *range, bool can_discard)
{
    struct range_counts before = accounting_begin(range);

    audit_header(&arena->audit, range);
    pages_retry_release(range);
    accounting_end(arena, range, before);
    if (may_unmap(arena, range)) {
        arena_unmap(arena, range);
        return;
    }
    release_pages(arena, range, 0, can_discard);
    if (!range->chunk.objects && range_touched_bitmap_bytes(range))
        drop_bitmaps(arena, range);
}

void arena_trim(struct arena *arena)
{
    int saved = errno;
    struct section section;
    struct list *node;
    bool can_discard;

    if (!section_begin_reclaim(&section, arena))
        return;
    can_discard = backing_can_discard(&arena->layout.hooks);
    arena_lock(arena);
    reserve_forget(arena);
    /* Only the holder of `reclaim_lock` removes ranges, and new ones go to the end of the list. */
    node = arena->ranges.next;
    for (size_t left = arena->nr_ranges; left; left--) {
        struct range *range = range_of_link(node, by_age);

        node = node->next;
        trim_range(arena, range, can_discard);
        arena_unlock(arena); /* A trim of many ranges does not keep other threads waiting. */
        arena_lock(arena);
    }
    arena_unlock(arena);
    section_end(&section);
    arena_reclaim(arena);
    errno = saved;
}

bool arena_is_worth_draining(struct arena *arena)
{
    bool worth;

    arena_lock(arena);
    worth = arena->nr_occupied_pages > page_of(arena->reserve.policy.floor_bytes) / 4;
    arena_unlock(arena);
    return worth;
}
