/*
 * Pages in advance for the CPUs that write densely.
 *
 * A page costs a fraction as much as part of a huge page as it does by its own fault. A CPU that
 * has written nearly every page of its last few strides will probably do so in the next, so that
 * stride gets MADV_HUGEPAGE. The guess is made only after MIN_STREAK such strides, and checked at
 * each new range, so a wrong one wastes at most a seventh of the CPU's memory. A thread that
 * maps a range while another is still checking goes by the check before.
 */
#include "arena/internal.h"

#include "os/topology.h"
#include "range/populate.h"

#include <string.h>

#define MIN_STREAK 7
#define SAMPLE_PAGES 24

/* A page table's worth of pages. */
static size_t huge_page_bytes(void)
{
    return os_page_bytes / sizeof(uint64_t) * os_page_bytes;
}

/* The pagemap shows a stride that was populated in advance as full, so there the contents count. */
static bool is_dense(const struct range *range, struct pagemap *pagemap, unsigned cpu)
{
    uint64_t bits[PCPU_MAX_STRIDE / (4 * KIB) / WORD_BITS];
    const char *stride = range_copy(range, cpu, 0);
    size_t pages = range_pages(range);

    memset(bits, 0, bits_bytes(pages));
    return pagemap_mark(pagemap, stride, 0, pages, true, bits) &&
           bits_count(bits, 0, pages) >= pages - pages / 32 &&
           (!range->populated_ahead || pagemap_sample_has_data(stride, pages, SAMPLE_PAGES));
}

/* Advice splits a mapping, so only the first few runs of CPUs are kept. */
static struct dense_cpus find_dense_cpus(const struct range *range)
{
    struct pagemap pagemap = pagemap_open();
    struct dense_cpus found = {0};

    range_for_each_active(cpu, range) {
        bool extends = found.nr_runs && found.runs[found.nr_runs - 1].end == cpu;

        if (!extends && found.nr_runs == DENSE_RUNS)
            break;
        if (!is_dense(range, &pagemap, cpu))
            continue;
        if (!extends)
            found.runs[found.nr_runs++].first = (uint16_t)cpu;
        found.runs[found.nr_runs - 1].end = (uint16_t)(cpu + 1);
        found.nr_cpus++;
    }
    pagemap_close(&pagemap);
    return found;
}

static const struct range *newest_anonymous_range(const struct arena *arena)
{
    for (const struct list *node = arena->ranges.prev; node != &arena->ranges; node = node->prev)
        if (!range_of_link(node, by_age)->template)
            return range_of_link(node, by_age);
    return NULL;
}

static bool may_populate_ahead(const struct arena *arena)
{
    const struct layout *layout = &arena->layout;

    return layout->is_pool && !layout->hooks.map && !layout->shared && !layout->init &&
           !arena->audit.on && layout->stride >= huge_page_bytes() && !arena_is_forking(arena);
}

/* It drops the lock meanwhile. */
static void measure(struct arena *arena)
{
    struct density *density = &arena->density;
    struct dense_cpus found = {0};
    const struct range *last = newest_anonymous_range(arena);
    size_t pages = page_of(arena->layout.usable_bytes);
    size_t full_ranges = (arena->nr_occupied_pages + pages / 2) / pages;

    arena_unlock(arena);
    if (last)
        found = find_dense_cpus(last);
    arena_lock(arena);
    if (memcmp(&found, &density->cpus, sizeof(found)) != 0)
        density->streak = 0;
    density->cpus = found;
    density->streak = min_size(density->streak + 1, full_ranges);
    /* Asking about every active CPU is not free, so a pool where none is dense asks ever less. */
    density->ranges_to_skip = found.nr_cpus ? 0 : full_ranges / 2;
}

/* Of the threads that run out together, one measures, and only while the last range is full. */
void dense_measure(struct arena *arena, const struct request *request)
{
    struct density *density = &arena->density;
    struct section section;

    if (!may_populate_ahead(arena) || !section_try_reclaim(&section, arena))
        return;
    arena_lock(arena);
    if (density->seen_ranges != arena_ranges_ever(arena) &&
        !arena_has_room(&arena->lists[LISTS_ANONYMOUS], request)) {
        density->seen_ranges = arena_ranges_ever(arena);
        if (density->ranges_to_skip)
            density->ranges_to_skip--;
        else
            measure(arena);
    }
    arena_unlock(arena);
    section_end(&section);
}

static struct dense_cpus trusted_cpus(const struct arena *arena)
{
    return arena->density.streak >= MIN_STREAK ? arena->density.cpus : (struct dense_cpus){0};
}

void dense_advise(struct arena *arena, struct range *range)
{
    struct dense_cpus cpus;

    if (range->template || !may_populate_ahead(arena))
        return;
    arena_lock(arena);
    cpus = trusted_cpus(arena);
    arena_unlock(arena);
    for (size_t i = 0; i < cpus.nr_runs; i++)
        range_populate_ahead(range, cpus.runs[i].first, cpus.runs[i].end);
}

/*
 * Populating the strides now also pays where there are no huge pages, or where a read comes first.
 * But it is this thread's work, and its node's memory unless each stride has a policy.
 */
void dense_prefault(struct arena *arena, struct range *range, uint64_t nr_unmapped)
{
    struct dense_cpus cpus = {0};
    struct section section;

    if (!may_populate_ahead(arena) || !section_try_reclaim(&section, arena))
        return;
    arena_lock(arena);
    if (nr_unmapped == arena->nr_unmapped && range->populated_ahead)
        cpus = trusted_cpus(arena);
    arena_unlock(arena);
    if (cpus.nr_runs && cpus.nr_cpus <= FEW_CPUS && (arena->layout.numa || os_count_nodes() == 1))
        for (size_t i = 0; i < cpus.nr_runs; i++)
            for (unsigned cpu = cpus.runs[i].first; cpu < cpus.runs[i].end; cpu++)
                os_prefault(range_copy(range, cpu, 0), arena->layout.usable_bytes);
    section_end(&section);
}
