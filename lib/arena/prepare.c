/*
 * System calls that come before an allocation from a range. A search cannot make them: it holds the
 * arena's lock, and its caller may hold others or have a batch in flight. So it records what it
 * needs in the request and allocates nothing. arena_grow() makes the calls, and the search is
 * repeated.
 */
#include "arena/internal.h"
#include "range/pages.h"
#include "range/populate.h"

void prepare_later(struct request *request, enum preparation_kind kind, struct place place,
                   size_t units)
{
    const struct arena *arena = arena_of(place.range);
    unsigned shift = arena->layout.unit_shift;
    size_t end = place.at + units;

    request->preparation =
        (struct preparation){kind, (uint32_t)(place.at << shift), (uint32_t)(end << shift),
                             place.range, arena->nr_unmapped};
}

bool prepare_first(struct request *request, struct place place, size_t count)
{
    const struct range *range = place.range;
    size_t units = min_size(request_extent(request, count), range->chunk.units - place.at);
    enum preparation_kind kind;

    if (request->unprepared)
        return false;
    if (range->layout->is_pool &&
        pages_may_be_clean(range, place.at << range->layout->unit_shift).to)
        kind = PREPARE_CLEAN_PAGES;
    else if (pages_should_prefault_bitmaps(range, place.at + units))
        kind = PREPARE_BITMAPS;
    else
        return false;
    prepare_later(request, kind, place, units);
    return true;
}

/*
 * Returns false if not one page could be committed. A discard that overlaps the calls may undo
 * them, so then nothing is recorded, and the next search asks again.
 */
static bool commit_template(struct arena *arena, const struct preparation *preparation)
{
    struct range *range = preparation->range;
    struct bits_run pages = {page_of(preparation->from), page_above(preparation->to)};
    uint64_t nr_discards = arena->nr_template_discards;

    pages.from = bits_find(range->template_pages, pages.from, pages.to, false);
    if (pages.from == pages.to)
        return true;
    arena_pin(arena, range);
    arena_unlock(arena);
    pages.to = template_fault_in(range, pages);
    arena_lock(arena);
    arena_unpin(arena, range);
    if (!links_of(range)->isolated && nr_discards == arena->nr_template_discards)
        bits_fill(range->template_pages, pages.from, pages.to, true);
    return pages.from < pages.to;
}

static void find_clean_pages(struct arena *arena, struct range *range, size_t offset)
{
    struct bits_run pages = pages_may_be_clean(range, offset);
    struct range_counts before = accounting_begin(range);

    if (!pages.to)
        return;
    pages_begin_release(range, pages);
    accounting_end(arena, range, before);
    arena_unlock(arena);
    populate_refresh(range, pages.from, pages.to);
    arena_lock(arena);
    before = accounting_begin(range);
    pages_finish_find_clean(range, pages);
    accounting_end(arena, range, before);
}

static void prefault_bitmaps(struct arena *arena, struct range *range, size_t offset)
{
    struct bits_run bytes = pages_extend_bitmaps(range, offset >> arena->layout.unit_shift);

    arena_unlock(arena);
    if (bytes.from < bytes.to)
        os_prefault((char *)range->chunk.words + bytes.from, bytes.to - bytes.from);
    arena_lock(arena);
}

/* `reclaim_lock` keeps the range mapped and its pages in place. False if the lock is taken. */
static bool try_optional(struct arena *arena, const struct preparation *preparation)
{
    struct section section;
    bool mapped;

    if (!section_try_reclaim(&section, arena))
        return false;
    arena_lock(arena);
    mapped = preparation->nr_unmapped == arena->nr_unmapped;
    if (mapped && preparation->kind == PREPARE_CLEAN_PAGES)
        find_clean_pages(arena, preparation->range, preparation->from);
    else if (mapped)
        prefault_bitmaps(arena, preparation->range, preparation->to);
    arena_unlock(arena);
    section_end(&section);
    return mapped;
}

bool prepare_now(struct arena *arena, struct request *request)
{
    struct preparation preparation = request->preparation;
    bool prepared = true;

    request->preparation.kind = PREPARE_NOTHING;
    if (preparation.kind != PREPARE_TEMPLATE) {
        if (!try_optional(arena, &preparation))
            request->unprepared = true;
        return true;
    }
    arena_lock(arena);
    if (preparation.nr_unmapped == arena->nr_unmapped)
        prepared = commit_template(arena, &preparation);
    arena_unlock(arena);
    if (!prepared)
        errno = request->growth_error = ENOMEM; /* A new template would be refused too. */
    return prepared;
}
