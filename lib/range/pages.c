#include "range/pages.h"

#include "range/populate.h"

#define FIND_CLEAN_PAGES 32
#define PREFAULT_MIN_UNITS (48 * KIB)
#define PREFAULT_MAX_UNITS (96 * KIB)

static void touch_bitmaps(struct range *range, size_t units)
{
    if (units > range->touched_units)
        range->touched_units = (uint32_t)align_up(units, BLOCK_UNITS);
}

bool pages_should_prefault_bitmaps(const struct range *range, size_t units)
{
    return units > range->touched_units && units >= PREFAULT_MIN_UNITS && !range->layout->hooks.map;
}

/* Prefaulting costs about half as much as the faults. Each call doubles the part that is in use. */
struct bits_run pages_extend_bitmaps(struct range *range, size_t units)
{
    struct bits_run bytes = {.from = range_touched_bitmap_bytes(range)};

    touch_bitmaps(range, min_size(units + min_size(units, PREFAULT_MAX_UNITS), range->chunk.units));
    bytes.to = range_touched_bitmap_bytes(range);
    return bytes;
}

void pages_after_alloc(struct range *range, size_t from, size_t to)
{
    size_t first = page_of(from), end = page_above(to);
    size_t gained = bits_assign(range->occupied, first, end, true);

    touch_bitmaps(range, to >> range->layout->unit_shift);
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

    bits_assign(range->dirty, page, end, true);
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

/* The pages, of one word of the maps, that some CPU is known to have populated. */
static uint64_t populated_by_any(const struct range *range, size_t word)
{
    uint64_t populated = load_relaxed(&range->inactive_populated[word]);

    range_for_each_active(cpu, range)
        populated |= load_relaxed(&range_populated(range, cpu)[word]);
    return populated;
}

struct bits_run pages_may_be_clean(const struct range *range, size_t offset)
{
    size_t first = page_above(offset), pages = range_pages(range), end;

    if (range->nr_empty_pop_pages < FIND_CLEAN_PAGES || range->template || first >= pages ||
        !bits_test(range->empty_pop, first) ||
        populated_by_any(range, first / WORD_BITS) >> first % WORD_BITS & 1)
        return (struct bits_run){0};
    end = bits_find(range->empty_pop, first, pages, false);
    return end - first < FIND_CLEAN_PAGES ? (struct bits_run){0} : (struct bits_run){first, end};
}

/* A page that was allocated in the meantime is occupied, or back in `empty_pop`. */
void pages_finish_find_clean(struct range *range, struct bits_run pages)
{
    for (size_t page = pages.from; page < pages.to; page = bits_next_word(page)) {
        size_t word = page / WORD_BITS;
        uint64_t unused =
            bits_mask(page, pages.to) & ~range->occupied[word] & ~range->empty_pop[word];
        uint64_t populated = unused & populated_by_any(range, word);

        store_relaxed(&range->empty_pop[word], range->empty_pop[word] | populated);
        store_relaxed(&range->dirty[word], range->dirty[word] & ~(unused & ~populated));
        range->nr_empty_pop_pages += bits_in_word(populated);
    }
}

void pages_retry_release(struct range *range)
{
    for (size_t word = 0; word < range->row_words; word++)
        store_relaxed(&range->empty_pop[word], range->dirty[word] & ~range->occupied[word]);
    range->nr_empty_pop_pages = (uint32_t)bits_count(range->empty_pop, 0, range_pages(range));
}

void pages_end_populate_ahead(struct range *range)
{
    range->populated_ahead = false;
    for (size_t page = 0; page < range_pages(range); page++)
        if (!bits_test(range->occupied, page))
            bits_fill(range->dirty, page, page + 1, true);
    pages_retry_release(range);
}

void pages_begin_release(struct range *range, struct bits_run pages)
{
    debug_assert(!bits_any(range->occupied, pages.from, pages.to));
    range->nr_empty_pop_pages -=
        (uint32_t)bits_assign(range->empty_pop, pages.from, pages.to, false);
}

void pages_finish_release(struct range *range, struct bits_run pages)
{
    debug_assert(!bits_any(range->occupied, pages.from, pages.to));
    bits_fill(range->dirty, pages.from, pages.to, false);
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
