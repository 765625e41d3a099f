#include "pool/values.h"

#include "pool/pool.h"
#include "pool/template.h"

/*
 * A repeated value takes an empty page only while the occupied pages exceed twice the used bytes by
 * at most this many.
 */
#define SPARE_PAGES 32

/* Frozen ranges may have this many mappings before their holes are used for any value. */
#define FROZEN_MAPPINGS 8192

/*
 * Every allocation of a new value comes here, so the multiplications are independent and can
 * overlap in the processor.
 */
static uint32_t hash_of(const char *value, size_t size)
{
    uint64_t hash = size;

    if (value)
        hash += size >= 8 ? SMALL_AT(small8, value, size - 8) : SMALL_AT(small4, value, 0);
    for (size_t at = 0; value && at + 8 < size; at += 8)
        hash = (hash << 29 | hash >> 35) + hash_mix(0, SMALL_AT(small8, value, at));
    return (uint32_t)(hash_mix(0, hash) >> 32);
}

bool values_count_use(struct tally *tally, const void *value, size_t size)
{
    uint32_t hash = hash_of(value, size), bytes = load_relaxed(&tally->bytes);
    uint32_t enough = (uint32_t)os_page_bytes / 4, use = (uint32_t)min_size(size, enough);

    if (hash == load_relaxed(&tally->hash)) {
        /* One call may get a whole batch of objects, so a repeated value gets a good lead. */
        store_relaxed(&tally->bytes, bytes >= enough ? 4 * enough : bytes + use);
        return bytes >= enough;
    }
    if (bytes <= use)
        store_relaxed(&tally->hash, hash);
    store_relaxed(&tally->bytes, bytes <= use ? use : bytes - use);
    return false;
}

/* The arena's lock is held during a search. */
struct search {
    struct pcpu_pool *pool;
    struct arena *arena;
    const struct request *request;
    struct value value;
};

static bool accepts(const struct search *search, struct place place)
{
    return template_accepts(place.range, place.at * UNIT_BYTES,
                            (place.at + search->request->units) * UNIT_BYTES, &search->value);
}

static bool is_writable(struct place place)
{
    return template_is_writable(place.range, place.at * UNIT_BYTES);
}

/* The parent may still write the newest template above its frozen part. */
static bool find_above_frozen(const struct search *search, struct place *place)
{
    struct range *range = search->pool->values.newest;
    size_t top;

    if (!range || !template_is_trusted(range, TEMPLATE_ALL_TRUSTED))
        return false;
    top = max_size(chunk_run_start(&range->chunk, range->chunk.units),
                   header_of(range)->frozen_bytes / UNIT_BYTES);
    *place = (struct place){range, align_up(top, search->request->align)};
    return arena_is_available(*place, search->request->units);
}

/*
 * A hole in a frozen template takes a new value only by a store for every CPU, active or not. That
 * is worth it once the holes are larger than the frozen objects would be if all were stored that
 * way. It is also done once the frozen ranges have many mappings, and are twice what all objects
 * with a template need: a pool that is merely large must not pay that price for a single fork. So
 * forks cannot make a pool grow without bound.
 */
static bool frozen_holes_are_excessive(const struct arena *arena)
{
    const struct layout *layout = arena_layout(arena);
    struct arena_usage frozen = arena_usage(arena, LISTS_FROZEN);
    size_t holes = frozen.lists_bytes - frozen.lists_used_bytes;
    size_t need = frozen.lists_used_bytes + arena_usage(arena, LISTS_TEMPLATED).lists_used_bytes;
    size_t mappings = frozen.lists_bytes / layout->usable_bytes * layout->nr_cpus;

    return holes > 2 * layout->stride &&
           (holes - 2 * layout->stride > frozen.lists_used_bytes * layout->nr_cpus ||
            (mappings >= FROZEN_MAPPINGS && frozen.lists_bytes > 2 * need));
}

static bool find_first_fit(const struct search *search, struct place *place)
{
    struct place hole;
    bool has_hole;

    if (arena_find(search->arena, LISTS_TEMPLATED, search->request, place)) {
        search->pool->values.newest = place->range;
        return true;
    }
    has_hole = arena_find(search->arena, LISTS_FROZEN, search->request, &hole);
    if (!(has_hole && (is_writable(hole) || accepts(search, hole)))) {
        if (find_above_frozen(search, place))
            return true;
        /* A range that a fork handler added would be frozen too. */
        has_hole = has_hole &&
                   (search->request->effort == EFFORT_ANY_RANGE ||
                    arena_is_forking(search->arena) || frozen_holes_are_excessive(search->arena));
    }
    *place = hole;
    return has_hole;
}

/* Looks for a better place for a repeated value: after its last object, or on an empty page. */
static void find_own_pages(const struct search *search, const char *last, struct place *place)
{
    size_t page_units = os_page_bytes / UNIT_BYTES;
    struct request pages = {.units = align_up(search->request->units, page_units),
                            .align = page_units};
    struct place other = {range_of(last),
                          align_up(offset_of(last) / UNIT_BYTES + 1, search->request->align)};
    struct arena_usage usage = arena_usage(search->arena, LISTS_TEMPLATED);

    if ((last && arena_is_available(other, search->request->units) && accepts(search, other)) ||
        (usage.occupied_bytes <= 2 * usage.used_bytes + page_offset(SPARE_PAGES) &&
         arena_find(search->arena, LISTS_TEMPLATED, &pages, &other)))
        *place = other;
}

static bool gaps_are_free(const struct request *request, struct run run)
{
    const struct chunk *chunk = &range_of(run.first)->chunk;
    size_t at = offset_of(run.first) / UNIT_BYTES + request->units;

    for (size_t i = 1; request->spacing > request->units && i < run.count;
         i++, at += request->spacing)
        if (!chunk_is_free(chunk, at, request->spacing - request->units))
            return false;
    return true;
}

/*
 * Gives the template the run's value where that is safe. The lock is dropped for the system calls
 * that commit its pages. The run keeps those in place, but another thread may allocate in its gaps.
 */
static bool commit_and_fill(const struct search *search, struct run run)
{
    struct range *range = range_of(run.first);
    size_t from = offset_of(run.first);
    size_t to = from + request_extent(search->request, run.count) * UNIT_BYTES;

    if (!template_is_committed(range, from, to)) {
        bool committed;

        arena_unlock(search->arena);
        committed = template_commit(range, from, to);
        arena_lock(search->arena);
        if (!committed || !gaps_are_free(search->request, run))
            return committed;
    }
    template_fill(range, from, to, &search->value);
    return true;
}

static void free_run(const struct search *search, struct run run)
{
    for (size_t i = 0; i < run.count; i++) {
        void *object = run.first + i * search->value.spacing;

        arena_free(search->arena, &object, 1, search->request->units * UNIT_BYTES);
    }
}

struct run values_alloc(struct pcpu_pool *pool, struct pool_request *call, size_t count)
{
    struct request *request = &call->request;
    struct search search = {pool,
                            &pool->allocator.arena,
                            request,
                            {call->value, call->size, request->spacing * UNIT_BYTES}};
    struct place place = {0};
    struct run run = {0};
    bool committed = true;

    arena_lock(search.arena);
    if (find_first_fit(&search, &place)) {
        if (call->repeat && !accepts(&search, place))
            find_own_pages(&search, call->repeat->last, &place);
        run = arena_alloc_at(search.arena, place, request, is_writable(place) ? count : 1);
        if (call->repeat) /* The last byte lies in the range, where the end may not. */
            call->repeat->last = run.first + request_extent(request, run.count) * UNIT_BYTES - 1;
        committed = commit_and_fill(&search, run);
    }
    arena_unlock(search.arena);
    if (committed)
        return run;
    free_run(&search, run);
    request->error = ENOMEM; /* A new template would be refused too. */
    request->lacks_pages = true;
    return (struct run){0};
}

void values_forget(struct values *values, const struct range *range)
{
    if (values->newest == range)
        values->newest = NULL;
    for (size_t i = 0; i < COUNT_OF(values->tallies); i++)
        if (range_of(values->tallies[i].last) == range)
            values->tallies[i].last = NULL;
}
