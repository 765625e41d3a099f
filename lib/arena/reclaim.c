/*
 * The one path by which memory goes back to the OS. The reserve says how many pages are due, and a
 * round gives back the oldest of them until its budget is spent. So no call does much, however much
 * is due and whatever other threads free meanwhile.
 *
 * As in Linux, a range is isolated while its pages are discarded, and the arena's lock is dropped.
 */
#include "arena/internal.h"
#include "range/pages.h"

/* One system call gives back at most this, since another thread's mmap() may wait for it. */
#define DISCARD_BYTES (4 * MIB)

/*
 * An empty range is *surplus*, and may be unmapped, if its chunk lists have another empty range
 * that is at least as long. One is kept so that a program whose need hovers at the end of a range
 * does not map and unmap it over and over.
 */
static bool is_surplus(const struct arena *arena, const struct range *range)
{
    return !range->chunk.objects && !arena->config.keeps_ranges && !links_of(range)->pins &&
           lists_find_empty(links_of(range)->lists, range);
}

/*
 * The reserve counts pages, so it could keep any number of ranges that have a few pages each. The
 * pages of such a range are therefore due at once, and go before all others.
 */
void reclaim_note_empty(struct arena *arena, struct range *range)
{
    struct range_links *links = links_of(range);

    if (range->nr_empty_pop_pages >= range_pages(range) / 4 || !is_surplus(arena, range) ||
        arena->config.reserve.floor_bytes == SIZE_MAX)
        return;
    list_remove(&links->in_empty_pop);
    list_insert_after(&arena->empty_pop_ranges, &links->in_empty_pop);
    links->idle_since = 0;
    reserve_expire(arena, range->nr_empty_pop_pages);
}

/* The discard of an owner that has plugged in none. Its ranges have one CPU. */
static bool discard_runs(struct discard *discard)
{
    struct bits_run run = {.to = discard->window.from};
    bool clean = true;

    while (clean && discard->budget > 0 &&
           bits_next_run(discard->pages, discard->window.to, &run)) {
        /* The pieces end at multiples of DISCARD_BYTES, so they split no huge page. */
        run.to = min_size(run.to, align_up(run.from + 1, page_of(DISCARD_BYTES)));
        clean = source_discard(&discard->range->layout->source,
                               range_copy(discard->range, 0, page_offset(run.from)),
                               page_offset(run.to - run.from));
        discard->budget -= (ptrdiff_t)(CALL_COST + run.to - run.from);
    }
    discard->window.to = run.to;
    return clean;
}

/* Chooses the highest `most` empty pages of a range. The lower ones are the next to be used. */
static void choose_pages(struct discard *discard, struct range *range, size_t most)
{
    size_t keep = range->nr_empty_pop_pages - min_size(most, range->nr_empty_pop_pages);
    struct bits_run run = {0};

    while (bits_next_run(range->empty_pop, range_pages(range), &run) && keep >= run.to - run.from)
        keep -= run.to - run.from;
    discard->range = range;
    discard->window = (struct bits_run){run.from + keep, range_pages(range)};
    for (size_t word = 0; word < range->map_words; word++)
        discard->pages[word] = range->empty_pop[word];
    debug_assert(bits_test(discard->pages, discard->window.from));
}

/* Discards the chosen pages, or the first of them, and returns how many. It drops the lock. */
static size_t release_pages(struct arena *arena, struct discard *discard, bool can_discard)
{
    struct range *range = discard->range;
    struct bits_run run = {.to = discard->window.from};
    struct range_counts before;
    bool clean = false;
    size_t pages;

    if (can_discard) {
        while (arena->config.watcher && bits_next_run(discard->pages, discard->window.to, &run))
            arena_notify(arena, release, range, page_offset(run.from), page_offset(run.to));
        arena_set_isolated(range, true);
        arena_unlock(arena);
        clean = (arena->config.ops.discard ? arena->config.ops.discard : discard_runs)(discard);
        arena_lock(arena);
        arena_set_isolated(range, false);
    }
    before = accounting_begin(range);
    for (run.to = discard->window.from; bits_next_run(discard->pages, discard->window.to, &run);)
        pages_after_release(range, run, clean);
    accounting_end(arena, range, before);
    pages = before.nr_empty_pop_pages - range->nr_empty_pop_pages;
    if (clean) {
        arena_count_released(arena, pages);
    } else {
        arena->nr_stuck_pages += pages;
        reserve_note_release(arena, pages);
    }
    return pages;
}

/* Gives back some of a range's pages, and the range itself once it has none. Returns how many. */
static size_t release_from_range(struct arena *arena, struct range *range, struct discard *discard,
                                 bool can_discard)
{
    size_t pages = range->nr_empty_pop_pages, due = arena->reserve.due_pages;
    size_t unmap_cost = pages * layout_count_active(&arena->config.layout);

    arena_notify(arena, use, range);
    /* An unmapping takes the pages with it, so a discard comes first only to spread the work. */
    if (!is_surplus(arena, range) || pages > due || unmap_cost > ROUND_COST) {
        choose_pages(discard, range, due);
        pages = release_pages(arena, discard, can_discard);
        if (range->nr_empty_pop_pages || !is_surplus(arena, range))
            return pages;
    }
    discard->budget = 0;
    arena_unmap(arena, range);
    return pages;
}

/* The range whose empty pages have waited longest. One that grow() is unmapping is left to it. */
static struct range *oldest_range(const struct arena *arena)
{
    list_for_each(node, &arena->empty_pop_ranges)
        if (!links_of(range_of_link(node, in_empty_pop))->isolated)
            return range_of_link(node, in_empty_pop);
    return NULL;
}

/* Returns the pages that are no longer due. The mutex is held. */
static size_t run_round(struct arena *arena, bool may_split)
{
    bool can_discard = source_can_discard(&arena->config.layout.source);
    struct discard discard;
    size_t done = 0;

    discard.may_split = may_split;
    arena_lock(arena);
    for (discard.budget = ROUND_COST; discard.budget > 0 && arena->reserve.due_pages;) {
        struct range *range = oldest_range(arena);

        if (range && links_of(range)->idle_since < outside_idle_since(arena)) {
            done += release_from_range(arena, range, &discard, can_discard);
            discard.budget -= CALL_COST; /* Even a range that needs no system call is not free. */
        } else if (arena->nr_kept_pages) {
            done += outside_release(arena, ROUND_COST);
            discard.budget = 0;
        } else {
            break;
        }
    }
    arena_unlock(arena);
    return done;
}

/*
 * Runs one round, and more until `pages` are done. If another thread has the mutex, this polls for
 * it while more than `poll_above_pages` are due, and otherwise gives up.
 */
static void run_rounds(struct arena *arena, size_t pages, size_t poll_above_pages)
{
    size_t done = 0, more;
    long waited_ns = 0;
    int saved = errno;

    while (arena_has_due_pages(arena)) {
        if (arena_mutex_try(arena)) {
            more = run_round(arena, !pages);
            arena_mutex_release(arena);
            done += more;
            if (!more || done >= pages)
                break;
        } else if (load_relaxed(&arena->reserve.due_pages) <= poll_above_pages ||
                   !arena_may_wait(arena) || !arena_poll_sleep(&waited_ns)) {
            break;
        }
    }
    errno = saved;
}

void arena_reclaim_slow(struct arena *arena, size_t own_bytes)
{
    run_rounds(arena, page_of(own_bytes), SIZE_MAX);
}

/* The wait ends once as few pages are due as before this free, whichever thread gave them back. */
void arena_reclaim_large(struct arena *arena, size_t own_bytes)
{
    size_t due = load_relaxed(&arena->reserve.due_pages), own = page_of(own_bytes);

    run_rounds(arena, own, max_size(due - min_size(due, own), ROUND_COST));
}

/* Unmaps the empty ranges, but not more than there were ranges at first. */
static bool unmap_empty_ranges(struct arena *arena)
{
    struct range *range;
    bool any = false;

    for (size_t left = arena->nr_ranges; left && (range = arena_find_empty(arena)); left--) {
        arena_unmap(arena, range);
        any = true;
    }
    return any;
}

bool arena_unmap_unused(struct arena *arena)
{
    bool has_mutex = arena_mutex_acquire(arena), any;

    arena_lock(arena);
    any = !arena->config.keeps_ranges && unmap_empty_ranges(arena);
    for (size_t left = arena->nr_kept_pages; left && arena->nr_kept_pages; any = true)
        left -= min_size(left, outside_release(arena, SIZE_MAX));
    arena_unlock(arena);
    if (has_mutex)
        arena_mutex_release(arena);
    return any;
}

/*
 * A trim shows every range to the watcher. It also retries the pages whose discard failed, since
 * the cause, such as mlockall(), may have ended.
 */
static void visit_ranges(struct arena *arena)
{
    if (!arena->nr_stuck_pages && !arena->config.watcher)
        return;
    arena->nr_stuck_pages = 0;
    arena_for_each_range(range, arena) {
        struct range_counts before = accounting_begin(range);

        arena_notify(arena, use, range);
        pages_retry_release(range);
        accounting_end(arena, range, before);
    }
}

/* Makes every empty page due, and returns how many there are. */
static size_t expire_all(struct arena *arena, bool first_round)
{
    size_t pages;

    arena_lock(arena);
    if (first_round)
        visit_ranges(arena);
    arena_count_prefaulted(arena);
    reserve_expire_all(arena);
    pages = arena->reserve.due_pages;
    arena_unlock(arena);
    return pages;
}

/*
 * A trim stops after as many pages as were empty at its start, so it ends although other threads go
 * on freeing. It makes the pages due again before each round, because each reuse of an empty page
 * cancels a due one: a thread that reused one page in a loop would otherwise cancel the trim.
 */
void arena_trim(struct arena *arena)
{
    size_t left = SIZE_MAX, done;
    int saved = errno;

    for (; left; left = done ? left - min_size(done, left) : 0) {
        if (!arena_mutex_acquire(arena))
            return;
        left = min_size(left, expire_all(arena, left == SIZE_MAX));
        done = left ? run_round(arena, false) : 0;
        arena_mutex_release(arena);
    }
    arena_unmap_unused(arena);
    errno = saved;
}
