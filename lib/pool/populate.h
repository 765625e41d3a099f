/*
 * The map of copied pages. A stride is a private mapping of zeros or of a template, and a CPU has
 * *populated* a page once it has its own copy of it. Each CPU has a *populated bit* for each page.
 *
 * Two kinds of CPU may have a copy of a page:
 *
 *   - An active CPU, since the program may have written there. Its bit is a hint: set means that it
 *     has a copy or is about to get one, and clear means "not known". In a range with a skew a
 *     set bit may stand for the page beside it, which can cost a reset a needless store.
 *   - An inactive CPU for which pcpu itself has stored. Its bit is exact.
 *
 * No other CPU's stride is ever touched. The bits change atomically, and these calls need no lock:
 * the caller has allocated the interval, or its range is isolated.
 */
#ifndef PCPU_POOL_POPULATE_H
#define PCPU_POOL_POPULATE_H

#include "audit/audit.h"
#include "os/pagemap.h"
#include "pool/header.h"

static inline uint64_t *populated_bits(const struct range *range, unsigned cpu)
{
    return header_map(range, MAP_FIRST_CPU + (size_t)cpu);
}

/* The pages that an interval touches. */
static inline struct bits_run pages_under(size_t from, size_t to)
{
    return (struct bits_run){page_of(from), page_above(to)};
}

/* The pages of memory, counted from range_first_page(), under a CPU's copy of some pages. */
static inline struct bits_run populate_span(const struct range *range, unsigned cpu,
                                            struct bits_run pages)
{
    return (struct bits_run){pages.from, pages.to + (range_shift(range, cpu) != 0)};
}

/* Whether an inactive CPU may have a copy of one of the pages. */
static inline bool populate_includes_inactive(const struct range *range, struct bits_run pages)
{
    return unlikely(load_relaxed(&header_of(range)->has_inactive_copies)) &&
           bits_any(header_map(range, MAP_INACTIVE), pages.from, pages.to);
}

/* The next CPU above `cpu` that may have a copy of one of the pages, or a number above all. */
static inline unsigned populate_next_cpu(const struct range *range, unsigned cpu,
                                         struct bits_run pages)
{
    unsigned active = cpu_next_active(range->active, cpu);

    if (populate_includes_inactive(range, pages))
        while (++cpu < min_size(active, range->nr_cpus))
            if (bits_any(populated_bits(range, cpu), pages.from, pages.to))
                return cpu;
    return active;
}

#define for_each_cpu_with_copy(cpu, range, pages)     \
    for (unsigned(cpu) = 0; (cpu) < (range)->nr_cpus; \
         (cpu) = populate_next_cpu((range), (cpu), (pages)))

/* Records that `cpu` has a copy of the pages, or is about to get one. */
void populate_mark(struct range *range, unsigned cpu, struct bits_run pages);

/* The same for every CPU, active or not. */
void populate_mark_all(struct range *range, struct bits_run pages);

/* Stores `bytes` of `value`, or zeros if that is NULL, for every CPU, active or not. */
void populate_everywhere(struct range *range, size_t from, const void *value, size_t bytes);

/* Records what an init callback wrote, for every CPU. No other thread knows the range yet. */
void populate_note_init(struct range *range);

/* The part of a discard (see struct arena_ops) that drops the CPUs' copies. */
bool populate_discard(struct discard *discard);

/*
 * Sets in `bits` the pages that `cpu` has populated, as the pagemap says. Without a pagemap it sets
 * all that the CPU may have populated, and returns false. The range is not changed.
 */
bool populate_observe(const struct range *range, struct pagemap *pagemap, unsigned cpu,
                      struct bits_run pages, uint64_t *bits);

/* Where the value of `cpu`'s copy can be read without touching an inactive stride. */
const void *populate_peek(const struct range *range, unsigned cpu, size_t offset);

HIDDEN extern const struct audit_copies populate_audit_copies;

#endif
