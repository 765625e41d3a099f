/* Takes snapshots: a walk over the allocators, and within each over its ranges. */
#include "snapshot.h"

#include "chunks.h"
#include "cpu/cpu.h"
#include "os/clock.h"
#include "os/process.h"
#include "pool/pool.h"
#include "pool/populate.h"
#include "range/pages.h"

#include <string.h>

#define MAP_PAGES (PCPU_MAX_STRIDE / (4 * KIB)) /* the most that a stride can have */

/* The walk over one allocator. */
struct walk {
    struct snapshot *snapshot; /* NULL if only the global counts are wanted */
    struct pagemap *pagemap;
    struct pcpu_stats *stats;
    struct chunk_stats chunk_stats;
    uint64_t *cpu_pages; /* for each CPU; NULL without maps */
    size_t index;        /* of the chunk in hand */
    bool failed;
};

struct huge_object {
    const char *base;
    size_t bytes, mapped_bytes;
};

static size_t table_rows(const struct snapshot *snapshot, enum table table)
{
    return snapshot->tables[table].bytes / table_schemas[table].row_bytes;
}

static void add_row(const struct walk *walk, enum table table, const void *row)
{
    buffer_append(&walk->snapshot->tables[table], row, table_schemas[table].row_bytes);
}

/* `bits` has every page that may be populated. Leaves those in memory, and marks the total. */
static void narrow_bound(const struct walk *walk, const char *base, size_t pages, uint64_t *bits)
{
    uint64_t absent[MAP_PAGES / WORD_BITS] = {0};

    pagemap_mark_absent(walk->pagemap, base, 0, pages, absent);
    for (size_t word = 0; word < COUNT_OF(absent); word++)
        bits[word] &= ~absent[word];
    walk->stats->populated_is_bound = true;
}

/* As populate_observe(), for any kind of range. */
static bool observe_stride(const struct walk *walk, const struct range *range, unsigned cpu,
                           uint64_t *bits)
{
    struct bits_run all = populate_span(range, cpu, (struct bits_run){0, range_pages(range)});

    if (allocator_of(range)->type == &pool_type)
        return populate_observe(range, walk->pagemap, cpu, all, bits);
    if (source_is_os(&range->layout->source) &&
        pagemap_mark(walk->pagemap, range_base(range), 0, all.to, true, bits))
        return true;
    pages_mark_used(range, all, bits);
    return false;
}

/* Asks the kernel, with no lock held, and returns the pages that all CPUs have populated. */
static size_t observe_range(const struct walk *walk, const struct range *range)
{
    size_t pages = range_pages(range), total = 0;

    for (unsigned cpu = 0; cpu<range->nr_cpus; cpu = range->nr_cpus> 1
                               ? populate_next_cpu(range, cpu, (struct bits_run){0, pages})
                               : 1) {
        uint64_t bits[MAP_PAGES / WORD_BITS] = {0};
        size_t span = populate_span(range, cpu, (struct bits_run){0, pages}).to;

        if (!observe_stride(walk, range, cpu, bits))
            narrow_bound(walk, range_first_page(range, cpu), span, bits);
        total += bits_count(bits, 0, span);
        for (struct bits_run run = {0}; walk->cpu_pages && bits_next_run(bits, span, &run);) {
            walk->cpu_pages[cpu] += run.to - run.from;
            add_row(walk, TABLE_POPULATE,
                    &(struct populate_row){walk->index, cpu, run.from, run.to - run.from});
        }
    }
    return total;
}

static void visit_range(struct walk *walk, struct range *range)
{
    size_t populated = observe_range(walk, range);
    struct chunk_snapshot counts_only;
    struct chunk_row row;

    arena_snapshot_chunk(arena_of(range), range, &counts_only, NULL, 0);
    walk->stats->metadata_bytes +=
        counts_only.metadata_bytes + audit_metadata_bytes(&allocator_of(range)->audit);
    walk->stats->populated_pages += populated;
    if (!walk->snapshot)
        return;
    if (!chunk_stats_read(&walk->chunk_stats, range, &row,
                          walk->cpu_pages ? &walk->snapshot->tables[TABLE_BLOCKS] : NULL,
                          walk->index))
        walk->failed = true;
    row.max_alloc_size = max_size(walk->stats->max_alloc_size, row.cur_max_alloc);
    row.populated_pages = populated;
    add_row(walk, TABLE_CHUNKS, &row);
}

/* The object may have been freed by now, which does the pagemap no harm. */
static size_t observe_huge(const struct walk *walk, struct huge_object object, bool from_hooks)
{
    size_t total = 0;

    for (size_t done = 0; done < object.mapped_bytes; done += page_offset(MAP_PAGES)) {
        size_t pages = min_size(page_of(object.mapped_bytes - done), MAP_PAGES);
        uint64_t bits[MAP_PAGES / WORD_BITS] = {0};

        if (from_hooks || !pagemap_mark(walk->pagemap, object.base + done, 0, pages, true, bits)) {
            bits_fill(bits, 0, pages, true);
            narrow_bound(walk, object.base + done, pages, bits);
        }
        total += bits_count(bits, 0, pages);
    }
    return total;
}

struct huge_list {
    struct huge_object *objects;
    size_t count, capacity;
};

/* It runs under a lock, so it only counts the objects for which there is no room. */
static void list_huge(const char *base, size_t bytes, size_t mapped_bytes, void *context)
{
    struct huge_list *list = context;

    if (list->count < list->capacity)
        list->objects[list->count] = (struct huge_object){base, bytes, mapped_bytes};
    list->count++;
}

static struct huge_list gather_huge(struct allocator *allocator, struct buffer *memory)
{
    for (;;) {
        struct huge_list list = {(void *)memory->data, 0, memory->bytes / sizeof(*list.objects)};

        allocator->type->snapshot_huge(allocator, list_huge, &list);
        if (list.count <= list.capacity)
            return list;
        if (!buffer_extend(memory, list.count * sizeof(*list.objects)))
            return (struct huge_list){0};
    }
}

static void visit_huge_objects(struct walk *walk, struct allocator *allocator)
{
    struct buffer memory = {0};
    struct huge_list list = gather_huge(allocator, &memory);
    const struct huge_object *objects = list.objects;

    for (size_t i = 0; i < list.count; i++) {
        size_t pages = page_of(objects[i].bytes);
        size_t populated =
            observe_huge(walk, objects[i], !source_is_os(&allocator_layout(allocator)->source));

        if (pages)
            chunk_stats_add_size(&walk->chunk_stats, objects[i].bytes, 1);
        walk->stats->empty_pop_pages += page_of(objects[i].mapped_bytes) - pages;
        walk->stats->occupied_pages += pages;
        walk->stats->populated_pages += populated;
        walk->stats->metadata_bytes += os_page_bytes;
        if (walk->cpu_pages)
            walk->cpu_pages[0] += populated;
    }
    walk->failed |= memory.failed;
    buffer_release(&memory);
}

static void walk_allocator(struct walk *walk, struct allocator *allocator)
{
    struct pcpu_pool *pool = allocator->type == &pool_type ? pool_of_allocator(allocator) : NULL;

    allocator_snapshot(allocator, walk->stats);
    if (pool && pool->backend)
        pool->backend->count(pool, walk->stats);
    for (struct range *range = NULL; (range = arena_walk(&allocator->arena, range)); walk->index++)
        visit_range(walk, range);
    walk->stats->nr_chunks = walk->index;
    walk->stats->nr_max_chunks = max_size(walk->stats->nr_max_chunks, walk->index);
    if (allocator->type->snapshot_huge)
        visit_huge_objects(walk, allocator);
    chunk_stats_release(&walk->chunk_stats);
}

int snapshot_totals(struct allocator *allocator, struct pcpu_stats *stats)
{
    struct pagemap pagemap = pagemap_open();
    struct walk walk = {.pagemap = &pagemap, .stats = stats};

    walk_allocator(&walk, allocator);
    pagemap_close(&pagemap);
    return walk.failed ? ENOMEM : 0;
}

/* Adds a row for each size that was ever asked for. Classes whose sizes vary share that of 0. */
static void add_classes(const struct walk *walk, const struct allocator *allocator)
{
    struct class_snapshot snapshot;
    struct class_row varying = {0};

    for (unsigned class = 0; allocator_snapshot_class(allocator, class, &snapshot); ++class) {
        struct class_row fixed = {.size = snapshot.object_bytes};
        struct class_row *row = fixed.size ? &fixed : &varying;

        row->cached += snapshot.counts.cached;
        row->allocs += snapshot.counts.allocs;
        row->frees += snapshot.counts.frees;
        row->alloc_hits += snapshot.counts.alloc_hits;
        row->free_hits += snapshot.counts.free_hits;
        row->live = row->allocs - min_size(row->frees, row->allocs);
        if (fixed.allocs || fixed.frees || fixed.cached)
            add_row(walk, TABLE_CLASSES, &fixed);
    }
    if (varying.allocs || varying.frees || varying.cached)
        add_row(walk, TABLE_CLASSES, &varying);
}

static void add_summaries(const struct walk *walk, const struct allocator *allocator)
{
    for (unsigned order = 0; order < SIZE_ORDERS; order++)
        if (walk->chunk_stats.sizes[order].objects)
            add_row(walk, TABLE_SIZES, &walk->chunk_stats.sizes[order]);
    add_classes(walk, allocator);
    for (unsigned cpu = 0; walk->cpu_pages && cpu < walk->stats->nr_cpus; cpu++)
        if (walk->cpu_pages[cpu])
            add_row(walk, TABLE_CPUS, &(struct cpu_row){cpu, walk->cpu_pages[cpu]});
}

struct job {
    struct snapshot *snapshot;
    struct pagemap pagemap;
    struct buffer maps;
    bool failed;
};

static void add_allocator(struct allocator *allocator, void *context)
{
    struct job *job = context;
    struct snapshot *snapshot = job->snapshot;
    struct allocator_row row = {.id = allocator->id, .kind = allocator->type->kind};
    struct walk walk = {.snapshot = snapshot, .pagemap = &job->pagemap, .stats = &row.stats};
    struct buffer cpu_pages = {0};

    memcpy(row.name, allocator->name, sizeof(row.name));
    if (snapshot->nr_tables == NR_TABLES)
        walk.cpu_pages =
            buffer_extend(&cpu_pages, allocator_layout(allocator)->nr_cpus * sizeof(uint64_t));
    for (enum table table = 0; table < NR_TABLES; table++)
        row.rows[table].first = table_rows(snapshot, table);
    walk_allocator(&walk, allocator);
    add_summaries(&walk, allocator);
    for (enum table table = 0; table < NR_TABLES; table++) {
        row.rows[table].count = table_rows(snapshot, table) - row.rows[table].first;
        job->failed |= snapshot->tables[table].failed;
    }
    row.sites.first = snapshot->sites.bytes / sizeof(struct site_row);
    row.sites.count = sites_add_largest(&allocator->profile, &job->maps, &snapshot->sites);
    job->failed |= snapshot->sites.failed;
    buffer_append(&snapshot->allocators, &row, sizeof(row));
    snapshot->info.nr_allocators++;
    job->failed |= walk.failed || cpu_pages.failed || snapshot->allocators.failed;
    buffer_release(&cpu_pages);
}

int snapshot_take(struct snapshot *snapshot, struct allocator *allocator, unsigned flags)
{
    struct job job = {.snapshot = snapshot};

    cpu_init();
    *snapshot = (struct snapshot){
        .info = {.format_version = FORMAT_VERSION,
                 .pid = (uint64_t)os_pid(),
                 .time_ms = os_clock_ms(CLOCK_REALTIME)},
        .process_tag = flags & PCPU_STATS_PROMETHEUS ? os_process_tag() : 0,
        .nr_tables = flags & PCPU_STATS_MAPS ? NR_TABLES : TABLE_CPUS,
    };
    job.pagemap = pagemap_open();
    if (allocator)
        add_allocator(allocator, &job);
    else
        registry_for_each(add_allocator, &job);
    pagemap_close(&job.pagemap);
    buffer_release(&job.maps);
    if (job.failed)
        snapshot_release(snapshot);
    return job.failed ? ENOMEM : 0;
}

void snapshot_release(struct snapshot *snapshot)
{
    buffer_release(&snapshot->allocators);
    buffer_release(&snapshot->sites);
    for (enum table table = 0; table < NR_TABLES; table++)
        buffer_release(&snapshot->tables[table]);
}
