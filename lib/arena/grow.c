/*
 * Adding a range. Threads map their ranges with no lock, so that none waits for another's system
 * calls. One that then finds room in the arena unmaps its own range again.
 */
#include "arena/internal.h"
#include "range/pages.h"

/*
 * At most this many threads map ranges of several CPUs at once, since each such range may be a
 * gigabyte of address space and hundreds of mappings.
 */
#define MOST_GROWING 4

/* A new range costs far more than a search, so the last search tries this many ranges a slot. */
#define PROBES_BEFORE_GROWTH 32

/*
 * A thread comes back to an arena whose mutex it has if a wrapper of mmap() allocates. A fork
 * handler cannot wait because the holder may need the lock, which fork() has.
 */
bool arena_may_wait(const struct arena *arena)
{
    return load_relaxed(&arena->mutex_holder) != os_thread_token() && !arena_is_forking(arena);
}

static bool note_holder(struct arena *arena, bool acquired)
{
    if (acquired)
        store_relaxed(&arena->mutex_holder, os_thread_token());
    return acquired;
}

bool arena_mutex_acquire(struct arena *arena)
{
    if (!arena_may_wait(arena))
        return false;
    lock_acquire(&arena->mutex, LOCK_MAPPINGS);
    return note_holder(arena, true);
}

bool arena_mutex_try(struct arena *arena)
{
    return note_holder(arena, lock_is_free(&arena->mutex) && !arena_is_forking(arena) &&
                                  lock_acquire_if_free(&arena->mutex, LOCK_MAPPINGS));
}

void arena_mutex_release(struct arena *arena)
{
    store_relaxed(&arena->mutex_holder, 0);
    lock_release(&arena->mutex, LOCK_MAPPINGS);
}

/*
 * Limits on address space and on locked memory count a range's whole length. So a new range is only
 * as long as the `held_units` that the arena has already, and is cut to a whole number of requests
 * of this size. If the OS refuses it, half of that is tried, down to one request.
 */
static struct range *create_short_range(struct arena *arena, size_t units, size_t held_units)
{
    size_t most =
        clamp_size(max_size(held_units, 2 * units), WORD_BITS, layout_units(&arena->config.layout));

    debug_assert(units && units <= most);
    for (size_t count = most / units;; count /= 2) {
        size_t length = align_up(count * units, WORD_BITS);
        struct range *range = range_create(&arena->config.layout, arena, length);

        if (range || length == align_up(units, WORD_BITS))
            return range;
    }
}

/*
 * Maps and prepares a range, with the lock dropped meanwhile. It first unmaps `replaced`, unless
 * that is NULL. Returns NULL with errno.
 */
static struct range *create_range(struct arena *arena, size_t units, unsigned *lists,
                                  struct range *replaced)
{
    size_t held_units = arena->config.lists[*lists].units;
    struct range *range;

    arena->nr_growing++;
    if (replaced)
        arena_unmap(arena, replaced);
    arena_unlock(arena);
    range = arena->config.short_ranges
                ? create_short_range(arena, units, held_units)
                : range_create(&arena->config.layout, arena, layout_units(&arena->config.layout));
    if (range && arena->config.ops.setup && !arena->config.ops.setup(range, lists)) {
        range_destroy(range);
        range = NULL;
    }
    arena_lock(arena);
    arena->nr_growing -= arena->nr_growing > 0; /* A child counts from 0, if a callback forked. */
    return range;
}

void arena_count_prefaulted(struct arena *arena)
{
    struct range *range = arena_newest(arena);
    struct range_counts before;

    if (!range || !links_of(range)->prefaulted || links_of(range)->isolated)
        return;
    before = accounting_begin(range);
    pages_note_populated(range);
    accounting_end(arena, range, before);
    links_of(range)->prefaulted = false;
}

static void add_range(struct arena *arena, struct range *range, unsigned lists)
{
    arena_count_prefaulted(arena);
    list_append(&arena->ranges, &links_of(range)->by_age);
    list_init(&links_of(range)->in_empty_pop);
    lists_add(&arena->config.lists[lists], range);
    arena->peak_ranges = max_size(arena->peak_ranges, ++arena->nr_ranges);
    probe(grow, arena_name(arena), range_base(range), page_offset(range_pages(range)));
}

static bool has_room(struct arena *arena, const struct request *request)
{
    struct place place;

    return lists_find(&arena->config.lists[request->lists], request->units, request->align,
                      PROBES_BEFORE_GROWTH, &place);
}

/*
 * Whether to wait for the threads that are mapping: if the request is about to fail, if their
 * ranges will reach the limit, or if there are too many of them.
 */
static bool should_wait(const struct arena *arena, const struct request *request)
{
    return arena->nr_growing && !arena_is_forking(arena) &&
           (request->effort != EFFORT_USUAL ||
            arena->nr_ranges + arena->nr_growing >= arena->config.max_ranges ||
            (arena->config.layout.nr_cpus > 1 && arena->nr_growing >= MOST_GROWING));
}

/* The lock is held in this function and the next, and dropped meanwhile. */
static void wait_for_turn(struct arena *arena, const struct request *request)
{
    long waited_ns = 0;

    for (bool in_time = true; in_time && should_wait(arena, request);) {
        arena_unlock(arena);
        in_time = arena_poll_sleep(&waited_ns);
        arena_lock(arena);
    }
}

/* Returns 0 or an error number. */
static int grow(struct arena *arena, struct request *request)
{
    unsigned lists = request->lists;
    struct range *range, *replaced = NULL;

    wait_for_turn(arena, request);
    if (request->units << arena->config.layout.unit_shift >
        arena->config.max_bytes - arena->used_bytes)
        return ENOMEM;
    if (!request->lacks_pages && has_room(arena, request))
        return 0;
    if (request->error)
        return request->error;
    /* At the limit, an empty range of another kind gives way. */
    if (arena->nr_ranges >= arena->config.max_ranges) {
        replaced = arena_find_empty(arena);
        if (!replaced)
            return ENOMEM;
    }
    range = create_range(arena, request->units, &lists, replaced);
    if (!range)
        return request->error = errno;
    if (arena->nr_ranges < arena->config.max_ranges && !has_room(arena, request)) {
        add_range(arena, range, lists);
    } else {
        arena_unlock(arena);
        range_destroy(range);
        arena_lock(arena);
    }
    return 0;
}

bool arena_grow(struct arena *arena, struct request *request)
{
    bool has_mutex = arena->config.has_callbacks && arena_mutex_acquire(arena);
    int error;

    debug_assert(lock_none_held_from(LOCK_ARRAYS));
    arena_lock(arena);
    error = grow(arena, request);
    arena_unlock(arena);
    if (has_mutex)
        arena_mutex_release(arena);
    return !error || fail_null(error);
}
