#include "range/pages.h"

void pages_after_alloc(struct range *range, size_t from, size_t to)
{
    size_t first = page_of(from), end = page_above(to);
    size_t gained = bits_assign(range->occupied, first, end, true);

    range->nr_occupied_pages += (uint32_t)gained;
    if (gained && range->nr_empty_pop_pages)
        range->nr_empty_pop_pages -= (uint32_t)bits_assign(range->empty_pop, first, end, false);
}

/* The first page in [page, end) that holds an object, or `end`. A unit may cover several. */
static size_t next_in_use(const struct range *range, size_t page, size_t end)
{
    unsigned shift = range->layout->unit_shift;
    size_t limit = ((page_offset(end) - 1) >> shift) + 1;
    size_t used = chunk_next_used(&range->chunk, page_offset(page) >> shift, limit);

    return clamp_size(page_of(used << shift), page, end);
}

void pages_after_free(struct range *range, size_t from, size_t to)
{
    size_t page = page_of(from), end = page_above(to);
    unsigned shift = range->layout->unit_shift;

    bits_assign(range->dirty, page, end, true);
    /* An object just below settles the first page, from a cache line that the free has loaded. */
    page += chunk_run_start(&range->chunk, from >> shift) << shift > page_offset(page);
    for (size_t stop; page < end; page = stop + 1) {
        stop = next_in_use(range, page, end);
        if (stop > page) {
            bits_fill(range->occupied, page, stop, false);
            bits_fill(range->empty_pop, page, stop, true);
            range->nr_occupied_pages -= (uint32_t)(stop - page);
            range->nr_empty_pop_pages += (uint32_t)(stop - page);
        }
    }
}

void pages_mark_dirty(struct range *range, struct bits_run pages)
{
    bits_fill(range->dirty, pages.from, pages.to, true);
}

void pages_after_release(struct range *range, struct bits_run pages, bool clean)
{
    debug_assert(!bits_any(range->occupied, pages.from, pages.to));
    range->nr_empty_pop_pages -=
        (uint32_t)bits_assign(range->empty_pop, pages.from, pages.to, false);
    if (clean)
        bits_fill(range->dirty, pages.from, pages.to, false);
}

void pages_retry_release(struct range *range)
{
    for (size_t word = 0; word < range->map_words; word++)
        store_relaxed(&range->empty_pop[word], range->dirty[word] & ~range->occupied[word]);
    range->nr_empty_pop_pages = (uint32_t)bits_count(range->empty_pop, 0, range_pages(range));
}

void pages_note_populated(struct range *range)
{
    for (size_t page = 0; page < range_pages(range); page++)
        if (!bits_test(range->occupied, page))
            bits_fill(range->dirty, page, page + 1, true);
    pages_retry_release(range);
}

void pages_mark_used(const struct range *range, struct bits_run pages, uint64_t *bits)
{
    for (size_t page = pages.from; page < pages.to; page++)
        if (bits_test(range->occupied, page) || bits_test(range->dirty, page))
            bits_fill(bits, page, page + 1, true);
}

bool pages_check(const struct range *range)
{
    size_t pages = range_pages(range);

    for (size_t page = 0; page < pages; page++) {
        bool in_use = next_in_use(range, page, page + 1) == page;

        if (bits_test(range->occupied, page) != in_use ||
            (bits_test(range->empty_pop, page) && (in_use || !bits_test(range->dirty, page))))
            return false;
    }
    return bits_count(range->occupied, 0, pages) == range->nr_occupied_pages &&
           bits_count(range->empty_pop, 0, pages) == range->nr_empty_pop_pages;
}
