/*
 * Where an object with an initial value goes. A new value takes the first fit. A repeated value
 * goes to pages of its own, where the template has it already, so it populates nothing however it
 * is mixed with other values.
 */
#include "arena/internal.h"

struct search {
    struct arena *arena;
    const struct request *request;
    const struct value *value;
    struct place place; /* The result. */
};

static uint64_t hash_of(const struct value *value)
{
    uint64_t hash = hash_mix(value->size, value->spacing);
    size_t at = 0;

    for (; value->bytes && at + 8 <= value->size; at += 8)
        hash = hash_mix(hash, SMALL_AT(small8, value->bytes, at));
    for (; value->bytes && at < value->size; at++)
        hash = hash_mix(hash, (unsigned char)value->bytes[at]);
    return hash;
}

static size_t offset_of_unit(const struct search *search, size_t at)
{
    return at << search->arena->layout.unit_shift;
}

static bool accepts(const struct search *search, struct place place)
{
    return template_accepts(place.range, offset_of_unit(search, place.at),
                            offset_of_unit(search, place.at + search->request->units),
                            search->value);
}

static bool is_writable(const struct search *search, struct place place)
{
    return template_is_writable(place.range, offset_of_unit(search, place.at));
}

static bool find_in(const struct search *search, unsigned lists, struct place *place)
{
    return lists_find(&search->arena->lists[lists], search->request->units, search->request->align,
                      place);
}

static bool is_available(const struct search *search, struct place place)
{
    return !links_of(place.range)->isolated &&
           chunk_is_free(&place.range->chunk, place.at, search->request->units);
}

static bool choose(struct search *search, struct place place)
{
    search->place = place;
    return true;
}

/* Looks for a better place for a repeated value: after its last object, or on an empty page. */
static void find_own_pages(struct search *search, const struct recent_value *recent)
{
    size_t page_units = os_page_bytes >> search->arena->layout.unit_shift;
    struct place place = {recent->next.range, align_up(recent->next.at, search->request->align)};
    bool follows_on = recent->nr_unmapped == search->arena->nr_unmapped &&
                      is_available(search, place) && accepts(search, place);

    if (follows_on || lists_find(&search->arena->lists[LISTS_TEMPLATED],
                                 align_up(search->request->units, page_units), page_units, &place))
        search->place = place;
}

/* The parent may still write the newest template above its frozen part. */
static bool find_above_frozen(struct search *search)
{
    struct range *range = search->arena->newest_templated;
    struct place place = {range, 0};

    if (!range || !template_is_writable(range, range->frozen_bytes))
        return false;
    place.at = align_up(max_size(chunk_run_start(&range->chunk, range->chunk.units),
                                 range->frozen_bytes >> search->arena->layout.unit_shift),
                        search->request->align);
    return is_available(search, place) && choose(search, place);
}

/*
 * A frozen hole can take a new value only by a store for every CPU. That is worth it once the holes
 * are larger than all the frozen objects would be if each were stored that way. So forks cannot
 * make an arena grow without bound.
 */
static bool frozen_holes_are_excessive(const struct arena *arena)
{
    const struct chunk_lists *frozen = &arena->lists[LISTS_FROZEN];

    return frozen->units - frozen->used_units >
           (2 * arena->layout.stride >> arena->layout.unit_shift) +
               frozen->used_units * arena->layout.nr_cpus;
}

static bool find_place(struct search *search)
{
    struct place hole;
    bool has_hole;

    if (find_in(search, LISTS_TEMPLATED, &search->place))
        return true;
    has_hole = find_in(search, LISTS_FROZEN, &hole);
    if (has_hole && (is_writable(search, hole) || accepts(search, hole)))
        return choose(search, hole);
    if (find_above_frozen(search))
        return true;
    /* A range that a fork handler added would be frozen too. */
    return has_hole &&
           (search->request->last_attempt || arena_is_forking(search->arena) ||
            frozen_holes_are_excessive(search->arena)) &&
           choose(search, hole);
}

/*
 * How many of `count` objects at the chosen place have their template committed. If none has, it
 * asks for that to be done for them all.
 */
static size_t count_committed(const struct search *search, struct request *request, size_t count)
{
    struct range *range = search->place.range;
    size_t at = search->place.at;
    size_t end = chunk_next_used(&range->chunk, at,
                                 min_size(at + request_extent(request, count), range->chunk.units));
    size_t missing = bits_find(range->template_pages, page_of(offset_of_unit(search, at)),
                               page_above(offset_of_unit(search, end)), false);
    size_t committed_end = min_size(end, page_offset(missing) >> search->arena->layout.unit_shift);

    if (committed_end >= at + request->units)
        return (committed_end - at - request->units) / request->spacing + 1;
    prepare_later(request, PREPARE_TEMPLATE, search->place, end - at);
    return 0;
}

static struct value_run alloc_value(struct arena *arena, struct request *request,
                                    const struct value *value, size_t count, bool expect_repeated,
                                    uint64_t hash)
{
    struct search search = {arena, request, value, {NULL, 0}};
    struct recent_value *recent = &arena->recent_values[hash >> (64 - RECENT_VALUE_BITS)];
    struct value_run result = {.repeated = recent->hash == hash && recent->next.range};
    bool writable;

    if (!find_place(&search))
        return result;
    if (result.repeated && !accepts(&search, search.place))
        find_own_pages(&search, recent);
    audit_header(&arena->audit, search.place.range);
    writable = is_writable(&search, search.place);
    count = count_committed(&search, request,
                            result.repeated == expect_repeated && writable ? count : 1);
    if (!count || prepare_first(request, search.place, count))
        return result;
    result.in_template = writable || accepts(&search, search.place);
    result.run = arena_alloc_at(arena, search.place, request, count);
    if (result.in_template)
        template_write(search.place.range, offset_of_unit(&search, search.place.at),
                       offset_of_unit(&search, search.place.at + request_extent(request, count)),
                       value);
    search.place.at += result.run.count * request->spacing;
    *recent = (struct recent_value){hash, arena->nr_unmapped, search.place};
    return result;
}

struct value_run arena_alloc_value(struct arena *arena, struct request *request,
                                   const struct value *value, size_t count, bool expect_repeated)
{
    uint64_t hash = hash_of(value);
    struct value_run result;

    arena_lock(arena);
    result = alloc_value(arena, request, value, count, expect_repeated, hash);
    arena_unlock(arena);
    return result;
}
