#include "pool/populate.h"

#include "base/bytes.h"
#include "pool/pool.h"
#include "pool/template.h"
#include "range/pages.h"
#include "range/zero.h"

/* With many CPUs active, a discard first asks the pagemap about this many pages of each CPU. */
#define SURVEY_PAGES 64

/*
 * A round with `may_split` stops after this many system calls, or one for every third CPU if that
 * is more.
 */
#define SPLIT_CALLS 24

/* However many CPUs are active, one system call may drop this many pages. */
#define MIN_DISCARD_PAGES 16

void populate_mark(struct range *range, unsigned cpu, struct bits_run pages)
{
    bits_set_shared(populated_bits(range, cpu), pages.from, pages.to);
}

static void note_inactive_copies(struct range *range, struct bits_run pages)
{
    if (range->nr_cpus > 1) {
        bits_set_shared(header_map(range, MAP_INACTIVE), pages.from, pages.to);
        store_relaxed(&header_of(range)->has_inactive_copies, true);
    }
}

void populate_mark_all(struct range *range, struct bits_run pages)
{
    note_inactive_copies(range, pages);
    for (unsigned cpu = 0; cpu < range->nr_cpus; cpu++)
        populate_mark(range, cpu, pages);
}

void populate_everywhere(struct range *range, size_t from, const void *value, size_t bytes)
{
    populate_mark_all(range, pages_under(from, from + bytes));
    for (unsigned cpu = 0; cpu < range->nr_cpus; cpu++)
        bytes_copy(range_copy(range, cpu, from), value, bytes);
}

/* The pagemap does not tell what was written to shared memory, or to a file. */
static bool ask_kernel(const struct range *range, struct pagemap *pagemap, unsigned cpu,
                       struct bits_run pages, uint64_t *bits)
{
    return pool_is_private(pool_of(range)) &&
           pagemap_mark(pagemap, range_first_page(range, cpu), pages.from, pages.to,
                        !range_has_template(range), bits);
}

void populate_note_init(struct range *range)
{
    struct bits_run all = {0, range_pages(range)};
    struct pagemap pagemap = pagemap_open();

    for (unsigned cpu = 0; cpu < range->nr_cpus; cpu++) {
        if (!ask_kernel(range, &pagemap, cpu, all, populated_bits(range, cpu)))
            populate_mark(range, cpu, all);
        for (struct bits_run run = {0}; bits_next_run(populated_bits(range, cpu), all.to, &run);) {
            pages_mark_dirty(range, run);
            note_inactive_copies(range, run);
        }
    }
    pagemap_close(&pagemap);
}

/* Discarding */

/* Whether a CPU's bits are set for all of the discard's pages, so the pagemap could add nothing. */
static bool has_all_pages(const struct discard *discard, const uint64_t *populated)
{
    for (size_t page = discard->window.from; page < discard->window.to; page = bits_next_word(page))
        if (discard->pages[page / WORD_BITS] & bits_mask(page, discard->window.to) &
            ~load_relaxed(&populated[page / WORD_BITS]))
            return false;
    return true;
}

/* Shortens the window, and makes the active CPUs' bits exact in it. False if it cannot. */
static bool survey(struct discard *discard)
{
    struct range *range = discard->range;
    struct pagemap pagemap = pagemap_open();
    bool exact = true;

    discard->window.to = min_size(discard->window.to, discard->window.from + SURVEY_PAGES);
    range_for_each_active(cpu, range) {
        uint64_t *populated = populated_bits(range, cpu);

        if (exact && !has_all_pages(discard, populated)) {
            exact = ask_kernel(range, &pagemap, cpu, populate_span(range, cpu, discard->window),
                               populated);
            discard->budget -= CALL_COST;
        }
    }
    pagemap_close(&pagemap);
    return exact;
}

/*
 * With a skew, the first and last page of memory under a run also hold part of the pages next to
 * it. Where that neighbour is occupied, the run's part is zeroed, and the page goes with the
 * neighbour's own discard. The range is isolated, so a free neighbour stays free. Returns the pages
 * to drop.
 */
static struct bits_run spare_neighbours(const struct range *range, unsigned cpu,
                                        struct bits_run run)
{
    struct bits_run pages = populate_span(range, cpu, run);
    size_t shift = range_shift(range, cpu);

    if (shift && run.from && bits_test(range->occupied, run.from - 1)) {
        zero_bytes(range_copy(range, cpu, page_offset(run.from)), os_page_bytes - shift, false);
        pages.from++;
    }
    if (shift && bits_test(range->occupied, run.to)) {
        zero_bytes(range_copy(range, cpu, page_offset(run.to) - shift), shift, false);
        pages.to--;
    }
    return pages;
}

static bool discard_copy(struct range *range, unsigned cpu, struct bits_run pages)
{
    char *start = range_first_page(range, cpu) + page_offset(pages.from);
    size_t bytes = page_offset(pages.to - pages.from);

    if (pool_of(range)->attr.shared ? !os_discard_shared(start, bytes)
                                    : !source_discard(&range->layout->source, start, bytes))
        return false;
    bits_clear_shared(populated_bits(range, cpu), pages.from, pages.to);
    return true;
}

/*
 * With `exact` bits, a CPU that has none of the pages needs no call. So if `*calls` run out, a
 * later round goes on where this one has stopped. False then, and if a call fails.
 */
static bool discard_run(struct discard *discard, struct bits_run pages, bool exact, size_t *calls)
{
    struct range *range = discard->range;

    for_each_cpu_with_copy(cpu, range, pages) {
        struct bits_run span = populate_span(range, cpu, pages);
        size_t count;

        if (exact && !bits_any(populated_bits(range, cpu), span.from, span.to))
            continue;
        span = spare_neighbours(range, cpu, pages);
        count = exact ? bits_count(populated_bits(range, cpu), span.from, span.to)
                      : span.to - span.from;
        if (!count)
            continue;
        if (!*calls || !discard_copy(range, cpu, span))
            return false;
        discard->budget -= (ptrdiff_t)(CALL_COST + count);
        --*calls;
    }
    bits_clear_shared(header_map(range, MAP_INACTIVE), pages.from, pages.to);
    return true;
}

/*
 * A run of pages may take a call for every CPU. So only a round's first run is begun without the
 * budget for that, and the survey is paid for last.
 */
bool populate_discard(struct discard *discard)
{
    struct range *range = discard->range;
    size_t copies = populate_includes_inactive(range, discard->window)
                        ? range->nr_cpus
                        : layout_count_active(range->layout);
    size_t most_pages = max_size(ROUND_COST / 2 / max_size(copies, 1), MIN_DISCARD_PAGES);
    ptrdiff_t run_cost = (ptrdiff_t)min_size(copies * CALL_COST, ROUND_COST);
    ptrdiff_t budget = discard->budget, survey_cost;
    bool exact = budget >= run_cost && copies > FEW_CPUS && survey(discard), clean = true;
    size_t calls = exact && discard->may_split ? max_size(SPLIT_CALLS, copies / 3) : SIZE_MAX;
    struct bits_run run = {.to = discard->window.from};

    survey_cost = budget - discard->budget;
    discard->budget = budget;
    while (clean && discard->budget >= run_cost &&
           bits_next_run(discard->pages, discard->window.to, &run)) {
        run.to = min_size(run.to, run.from + most_pages);
        clean = discard_run(discard, run, exact, &calls);
        if (!clean && !calls) {
            discard->window.to = run.from;
            discard->budget = 0;
            return true;
        }
        /* The template's discard follows: two calls, one of which visits every CPU's mapping. */
        if (range_has_template(range))
            discard->budget -= (ptrdiff_t)(2 * CALL_COST + range->nr_cpus / 4);
    }
    discard->window.to = run.to;
    discard->budget = discard->budget < run_cost ? 0 : discard->budget - survey_cost;
    return clean;
}

/* Questions */

/* As pages_mark_used(), for a CPU's pages of memory. */
static void mark_used(const struct range *range, unsigned cpu, struct bits_run pages,
                      uint64_t *bits)
{
    pages_mark_used(range, pages, bits);
    for (size_t page = max_size(pages.from, 1); range_shift(range, cpu) && page < pages.to; page++)
        if (bits_test(range->occupied, page - 1) || bits_test(range->dirty, page - 1))
            bits_fill(bits, page, page + 1, true);
}

bool populate_observe(const struct range *range, struct pagemap *pagemap, unsigned cpu,
                      struct bits_run pages, uint64_t *bits)
{
    bool active = cpu_is_active(range->active, cpu);

    if ((!active && !populate_includes_inactive(range, pages)) ||
        ask_kernel(range, pagemap, cpu, pages, bits))
        return true;
    if (active && (load_relaxed(&header_of(range)->has_huge_pages) || pool_of(range)->backend))
        bits_fill(bits, pages.from, pages.to, true);
    else if (active)
        mark_used(range, cpu, pages, bits);
    for (struct bits_run run = {.to = pages.from};
         !active && bits_next_run(populated_bits(range, cpu), pages.to, &run);)
        bits_fill(bits, run.from, run.to, true);
    return false;
}

const void *populate_peek(const struct range *range, unsigned cpu, size_t offset)
{
    if (cpu_is_active(range->active, cpu) ||
        (populate_includes_inactive(range, pages_under(offset, offset + 1)) &&
         bits_test(populated_bits(range, cpu), page_of(offset))))
        return range_copy(range, cpu, offset);
    if (range_has_template(range))
        return template_view(range) + offset;
    /* Any zeros will do, and reading them may cost a page. So all objects share the first few. */
    return range_copy(range, range->nr_cpus, offset & (os_page_bytes - 1));
}

static bool is_populated(const struct range *range, unsigned cpu, size_t page)
{
    return bits_test(populated_bits(range, cpu), page);
}

/* A private copy does not follow the template, and another process may be changing that. */
static bool is_untouched(const struct range *range, unsigned cpu, size_t offset, uint32_t word)
{
    const char *initial = template_at(range, offset);

    if (range_has_template(range) && (is_populated(range, cpu, page_of(offset)) ||
                                      !template_is_trusted(range, offset + sizeof(word))))
        return true;
    return word == (initial ? SMALL_AT(small4, initial, 0) : 0);
}

const struct audit_copies populate_audit_copies = {
    .next_cpu = populate_next_cpu,
    .is_populated = is_populated,
    .populate = populate_mark,
    .is_untouched = is_untouched,
};
