#include "system/bounds/bounds.h"

#include <stdio.h>

/* "About 2,048 pages or 64 system calls, and at least 16 pages of each active CPU." */
#define ROUND_PAGES 2048
#define ROUND_CALLS 64
#define ROUND_PAGES_OF_A_CPU 16

#define SPAN_BYTES (128 * KIB)
#define HUGE_BYTES (4 * MIB)

/* The stack, stdio's buffers, and the library's variables. */
#define OTHER_BYTES (256 * KIB)
#define OTHER_MAPPINGS 8

#define require_at_most(plan, count, most, what, when)                                       \
    do {                                                                                     \
        size_t seen = (count), bound = (most);                                               \
        require_msg(seen <= bound, "%s: %zu %s, past %zu (%s)", (when), seen, (what), bound, \
                    (plan)->text);                                                           \
    } while (0)

static size_t first_bytes, first_mappings;

static size_t pages_for(size_t bytes)
{
    return (bytes + page_bytes() - 1) / page_bytes();
}

static bool has_templates(const struct plan *plan)
{
    return plan->nr_cpus > 1 &&
           (plan->pool.populate == PCPU_POPULATE_COW_INIT ||
            (plan->pool.populate == PCPU_POPULATE_AUTO && plan->values != VALUES_ZERO));
}

/* The CPUs that may have a page. An inactive one has it only if no template can hold a value. */
static size_t copies_of(const struct plan *plan)
{
    bool stored_for_all = has_templates(plan) ? plan->forks : plan->values != VALUES_ZERO;

    return stored_for_all ? plan->nr_cpus : plan->nr_active;
}

/* One call */

/*
 * A round's last step starts within the budget. It may be the unmapping of another round's worth,
 * with the range's bitmaps, or one discard for every CPU.
 */
static size_t round_pages(const struct plan *plan)
{
    return 2 * ROUND_PAGES + pages_for(plan->stride / 8) + ROUND_PAGES_OF_A_CPU * copies_of(plan);
}

/*
 * One run of pages takes, for each CPU, two questions to the pagemap and a discard. Opening the
 * pagemap and the discard of a template take a few calls more.
 */
static size_t run_calls(const struct plan *plan)
{
    return 3 * copies_of(plan) + 8;
}

/* As with its pages, a round's last run starts within the budget. */
static size_t round_calls(const struct plan *plan)
{
    return ROUND_CALLS + run_calls(plan);
}

/* A template is mapped for each CPU. A pool also asks which of its first 64 CPUs write densely. */
static size_t growth_calls(const struct plan *plan)
{
    size_t questions = pages_for(plan->stride) / 64 + 2;

    return 32 + (has_templates(plan) ? plan->nr_cpus : 0) +
           (plan->kind == POOL ? questions * (plan->nr_active < 64 ? plan->nr_active : 64) : 0);
}

/*
 * A call may reset or free its object's pages, and give back as many others, each in a run of its
 * own. The upkeep adds a round, and an object of several pages may bring one more.
 */
void bound_call(const struct plan *plan, const char *call, size_t bytes)
{
    struct costs costs = costs_take();
    size_t own = bytes / page_bytes(), rounds = own < 2 ? 1 : 2;

    require_at_most(plan, costs.pages_back, rounds * round_pages(plan) + 2 * own * copies_of(plan),
                    "pages given back", call);
    require_at_most(plan, costs.calls,
                    rounds * round_calls(plan) + growth_calls(plan) + own * run_calls(plan),
                    "system calls", call);
}

/* The footprint */

/* Private memory and templates. A template's page counts once, however many CPUs map it. */
static size_t held_bytes(void)
{
    static const char field[] = "Pss_Shmem:";
    FILE *file = fopen("/proc/self/smaps_rollup", "re");
    size_t kib = 0;

    require(file);
    for (char line[256]; fgets(line, sizeof(line), file);)
        if (strncmp(line, field, strlen(field)) == 0)
            kib = strtoull(line + strlen(field), NULL, 10);
    (void)fclose(file);
    return anonymous_bytes() + kib * KIB;
}

static struct interval {
    uintptr_t from, to;
} intervals[MAX_OBJECTS];

void bounds_start(void)
{
    memset(intervals, 1, sizeof(intervals));
    first_bytes = held_bytes();
    first_mappings = mapping_count();
    costs_take();
}

static int by_start(const void *left, const void *right)
{
    const struct interval *a = left, *b = right;

    return (a->from > b->from) - (a->from < b->from);
}

/* How many aligned blocks of `block` bytes hold a live object, or lie within `margin` of one. */
static size_t blocks_under(const struct live *live, size_t block, size_t margin)
{
    uintptr_t end = 0;
    size_t count = 0;

    for (size_t i = 0; i < live->count; i++) {
        uintptr_t start = (uintptr_t)live->objects[i].start;

        intervals[i] =
            (struct interval){(start - margin) / block,
                              (start + live->objects[i].shape.size + margin - 1) / block + 1};
    }
    qsort(intervals, live->count, sizeof(*intervals), by_start);
    for (size_t i = 0; i < live->count; i++) {
        if (intervals[i].to > end) {
            count += intervals[i].to - (intervals[i].from > end ? intervals[i].from : end);
            end = intervals[i].to;
        }
    }
    return count;
}

/* The empty pages that the decay leaves, in bytes of one stride. */
static size_t least_reserve(const struct plan *plan)
{
    return plan->reserve_bytes ? plan->reserve_bytes
                               : (size_t[]){128 * KIB, MIB, 8 * MIB}[plan->kind];
}

/* What one thread's arrays may hold. A pool has 32 classes for repeated values. */
static size_t cached_bytes(const struct plan *plan)
{
    if (plan->kind == POOL)
        return (plan->nr_shapes + (has_templates(plan) ? 32 : 0)) *
               (plan->stride < MIB ? plan->stride / 32 * 3 : 96 * KIB);
    return plan->kind == CACHE ? MIB + 8 * plan->cache.size : 6 * MIB;
}

/*
 * The part of a stride that a busy allocator may use. It takes new space only if nothing fits, so
 * that follows the peak of the live objects. Repeated values may leave their pages half empty, and
 * the holes between objects of several sizes may double that. A cache has neither, but may
 * keep empty pages in one range while it fills another.
 */
static size_t busy_bytes(const struct plan *plan, const struct live *live)
{
    size_t spread = plan->kind == CACHE ? live->peak_bytes + plan->stride : 4 * live->peak_bytes;

    return spread + cached_bytes(plan) + least_reserve(plan);
}

/* One empty range of each of a pool's three kinds stays mapped. */
static size_t most_ranges(const struct plan *plan, const struct live *live, enum moment moment)
{
    size_t held = blocks_under(live, PCPU_MAX_STRIDE, 0), bytes = busy_bytes(plan, live);

    if (moment == TRIMMED)
        return held;
    if (moment == DECAYED) /* An empty range is kept only for a quarter of its pages or more. */
        return held + 3 + 4 * least_reserve(plan) / (plan->kind == HEAP ? MIB : plan->stride);
    /* Frozen holes are used once they are as large as the live objects' copies, and two strides. */
    if (has_templates(plan) && plan->forks)
        bytes += live->peak_bytes * plan->nr_cpus + 2 * plan->stride;
    /* A heap's first five ranges make up one of full length. */
    return bytes / plan->stride + (plan->kind == HEAP ? 6 : 3);
}

/* In pages of one stride. Until a trim, a heap's object keeps its whole span. */
static size_t most_pages(const struct plan *plan, const struct live *live, enum moment moment)
{
    size_t margin = plan->kind == HEAP && moment != TRIMMED ? SPAN_BYTES : 0;
    size_t under = blocks_under(live, page_bytes(), margin);

    if (moment == BUSY)
        return (plan->forks ? under : 0) + pages_for(busy_bytes(plan, live));
    if (moment == DECAYED)
        return under + pages_for(least_reserve(plan));
    /* A heap's object has the rest of its size class or unit, or of a mapping that was kept. */
    for (size_t i = 0; plan->kind != POOL && i < live->count; i++)
        under += shape_bytes(live->objects[i].shape) / 2 / page_bytes();
    return under;
}

static size_t count_huge(const struct live *live)
{
    size_t count = 0;

    for (size_t i = 0; i < live->count; i++)
        count += live->objects[i].shape.size > HUGE_BYTES / 2;
    return count;
}

void bound_footprint(const struct plan *plan, const struct live *live,
                     const struct pcpu_stats *stats, enum moment moment)
{
    const char *when = (const char *[]){"busy", "after the decay", "after a trim"}[moment];
    size_t ranges = most_ranges(plan, live, moment), pages = most_pages(plan, live, moment);
    size_t mappings = ranges * (has_templates(plan) ? plan->nr_cpus + 4 : 1);
    size_t template_pages = has_templates(plan) ? pages : 0;

    if (plan->kind != HEAP) /* A heap's figure includes its huge objects. */
        require_at_most(plan, stats->nr_chunks, ranges, "ranges", when);
    if (UNDER_SANITIZER) /* Its shadow has pages and mappings too. */
        return;
    if (plan->kind == HEAP && moment == BUSY)
        mappings += count_huge(live) + busy_bytes(plan, live) / HUGE_BYTES;
    require_at_most(plan, mapping_count(), first_mappings + OTHER_MAPPINGS + mappings, "mappings",
                    when);
    if (has_templates(plan) && plan->forks) /* A frozen template goes back only with its range. */
        template_pages = stats->nr_chunks * pages_for(plan->stride);
    require_at_most(plan, pages_for(held_bytes()),
                    pages_for(first_bytes + OTHER_BYTES + stats->metadata_bytes) + template_pages +
                        pages * copies_of(plan),
                    "resident pages", when);
}
