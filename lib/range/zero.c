/*
 * A dirty page held an object, but the program may never have written to it. So it is compared
 * first, until it is once found to hold data. That sets its populated bit, and from then on it is
 * simply cleared. Reading an untouched page costs a fault, so a long run that looks unused is
 * discarded instead.
 */
#include "range/zero.h"

#include "range/populate.h"

#define DISCARD_MIN_BYTES MIB
#define SAMPLE_PAGES 8

/* Each sample is at a random place in its share, so that no regular pattern fools them all. */
static bool looks_unused(const char *start, size_t pages)
{
    for (size_t i = 0; i < SAMPLE_PAGES; i++) {
        size_t page = (i * pages + (hash_mix((uintptr_t)start, i) >> 32) % pages) / SAMPLE_PAGES;

        if (!is_zero(start + page_offset(page), os_page_bytes))
            return false;
    }
    return true;
}

/* Zeroes pages that are not known to be populated. A hook runs only under the arena's locks. */
static void zero_unknown(struct range *range, size_t from, size_t to)
{
    size_t start = page_offset(page_above(from)), end = page_offset(page_of(to));
    char *base = range_base(range);
    int saved = errno;

    if (end >= start + DISCARD_MIN_BYTES && !range->layout->hooks.map &&
        looks_unused(base + start, page_of(end - start)) && os_discard_works() &&
        os_discard(base + start, end - start)) {
        populate_reset_by_compare(range, from, start);
        from = end;
    }
    errno = saved;
    populate_reset_by_compare(range, from, to);
}

static void zero_run(struct range *range, size_t from, size_t to)
{
    const uint64_t *populated = range_populated(range, 0);

    for (size_t end; from < to; from = end) {
        bool known = bits_test(populated, page_of(from));

        end = min_size(page_offset(bits_find(populated, page_of(from) + 1, page_above(to), !known)),
                       to);
        if (known)
            memset(range_base(range) + from, 0, end - from);
        else
            zero_unknown(range, from, end);
    }
}

void zero_dirty_pages(struct range *range, size_t from, size_t to)
{
    debug_assert(range->nr_cpus == 1 && !range->template);
    for (struct bits_run run = {.to = page_of(from)};
         bits_next_run(range->dirty, page_above(to), &run);)
        zero_run(range, max_size(from, page_offset(run.from)), min_size(to, page_offset(run.to)));
}
