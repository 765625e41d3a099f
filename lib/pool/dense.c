#include "pool/dense.h"

#include "pool/pool.h"
#include "pool/populate.h"
#include "pool/template.h"

#define MIN_STREAK 7
#define SAMPLE_PAGES 24

/*
 * A look at a dense stride takes tens of microseconds, and each advice splits the mapping. So only
 * this many CPUs get huge pages, from among the first WORD_BITS.
 */
#define MOST_CPUS 16

/* A huge page is a page table's worth of pages. A skewed stride is not aligned to one. */
static bool may_have_huge_pages(const struct pcpu_pool *pool, const struct layout *layout)
{
    return pool_is_private(pool) && !pool->attr.init && !audit_is_on(&pool->allocator.audit) &&
           !layout->skew && layout->stride >= os_page_bytes / sizeof(uint64_t) * os_page_bytes;
}

/*
 * It looks at an eighth of the stride first, which rules most CPUs out at that cost. The pagemap
 * shows a stride with huge pages as full, so there the contents count.
 */
static bool is_dense(const struct range *range, struct pagemap *pagemap, unsigned cpu)
{
    size_t pages = range_pages(range);
    uint64_t bits[MAX_MAP_WORDS] = {0};

    for (struct bits_run part = {0, pages / 8}; part.from < pages;
         part = (struct bits_run){part.to, pages})
        if (!populate_observe(range, pagemap, cpu, part, bits) ||
            bits_count(bits, 0, part.to) < part.to - part.to / 32)
            return false;
    return !load_relaxed(&header_of(range)->has_huge_pages) ||
           pagemap_sample_has_data(range_copy(range, cpu, 0), pages, SAMPLE_PAGES);
}

static uint64_t find_dense_cpus(const struct range *range)
{
    struct pagemap pagemap = pagemap_open();
    uint64_t cpus = 0;

    cpu_for_each_active(cpu, range->active, min_size(range->nr_cpus, WORD_BITS))
        if (bits_in_word(cpus) < MOST_CPUS && is_dense(range, &pagemap, cpu))
            cpus |= (uint64_t)1 << cpu;
    pagemap_close(&pagemap);
    return cpus;
}

/* The walk pins the range that it is at, so the newest one stays mapped during the look. */
static void measure(struct density *density, struct arena *arena)
{
    struct range *newest = arena_walk_from_newest(arena);
    uint64_t cpus = newest && !range_has_template(newest) ? find_dense_cpus(newest) : 0;

    while (newest)
        newest = arena_walk(arena, newest);
    store_relaxed(&density->streak, cpus == density->cpus ? density->streak + 1 : 1);
    store_relaxed(&density->cpus, cpus);
}

/* Of the threads that run out together, one measures, and the others go by the look before. */
void dense_advise(struct density *density, struct range *range)
{
    uint64_t cpus;

    if (!may_have_huge_pages(pool_of(range), range->layout))
        return;
    if (arena_mutex_try(arena_of(range))) {
        measure(density, arena_of(range));
        arena_mutex_release(arena_of(range));
    }
    cpus = load_relaxed(&density->streak) >= MIN_STREAK ? load_relaxed(&density->cpus) : 0;
    for (struct bits_run run = {0}; bits_next_run(&cpus, WORD_BITS, &run);)
        os_use_huge_pages(range_copy(range, (unsigned)run.from, 0),
                          (run.to - run.from) * range->layout->stride, true);
    if (cpus) {
        header_of(range)->has_huge_pages = true;
        arena_note_prefaulted(range);
    }
}

/* Otherwise khugepaged would fill the holes again. */
void dense_end(struct range *range)
{
    if (load_relaxed(&header_of(range)->has_huge_pages)) {
        range_advise(range->layout, &range->backing);
        store_relaxed(&header_of(range)->has_huge_pages, false);
    }
}
