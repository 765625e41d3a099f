/*
 * A snapshot is a copy of everything that a dump says, in memory of its own. It is built from the
 * snapshot calls of each allocator, one chunk at a time, and written out under no lock.
 *
 * Each allocator (a pool, cache or heap) has its global counts and some rows in each table. A row
 * is a struct of uint64_t, which a schema describes, so the writers know no field by name.
 * docs/stats.md defines the fields. They are a stored format: add to them, and change none.
 */
#ifndef PCPU_STATS_SNAPSHOT_H
#define PCPU_STATS_SNAPSHOT_H

#include <pcpu/pool.h>
#include <pcpu/stats.h>

#include "buffer.h"
#include "sites.h"

#define FORMAT_VERSION 1

struct dump_info {
    uint64_t format_version;
    uint64_t pid;
    uint64_t time_ms; /* since 1970 */
    uint64_t nr_allocators;
};

/* Cached objects count as allocated. Sizes are in bytes of one stride. */
struct chunk_row {
    uint64_t nr_alloc;
    uint64_t max_alloc_size;
    uint64_t empty_pop_pages;
    uint64_t first_bit;    /* the first free unit */
    uint64_t free_bytes;   /* free_bytes + used_bytes = dyn_size, or less in a short range */
    uint64_t contig_bytes; /* the longest free run */
    uint64_t sum_frag;     /* the holes below the last object */
    uint64_t max_frag;
    uint64_t cur_min_alloc;
    uint64_t cur_med_alloc; /* the lower median */
    uint64_t cur_max_alloc;
    uint64_t used_bytes;
    uint64_t occupied_pages;
    uint64_t populated_pages;
};

/* The chunks' objects of more than half `up_to_size`, a power of two. */
struct size_row {
    uint64_t up_to_size;
    uint64_t objects;
    uint64_t bytes;
};

struct class_row {
    uint64_t size;
    uint64_t live; /* allocs - frees */
    uint64_t cached;
    uint64_t allocs;
    uint64_t frees;
    uint64_t alloc_hits; /* served by an array */
    uint64_t free_hits;
};

struct cpu_row {
    uint64_t cpu;
    uint64_t pages;
};

/* One block that is partly used, or a run of full ones. In a heap, a span or a large object. */
struct block_row {
    uint64_t chunk;
    uint64_t offset;
    uint64_t bytes;
    uint64_t used_bytes;
    uint64_t object_bytes; /* `used_bytes`, less the free objects of a span */
};

/* A run of pages that a CPU has populated. */
struct populate_row {
    uint64_t chunk;
    uint64_t cpu;
    uint64_t first_page;
    uint64_t pages;
};

enum table {
    TABLE_CHUNKS,
    TABLE_SIZES,
    TABLE_CLASSES,
    TABLE_CPUS, /* this and the rest only with PCPU_STATS_MAPS */
    TABLE_BLOCKS,
    TABLE_POPULATE,
    NR_TABLES,
};

struct allocator_row {
    uint64_t id;
    const char *kind;
    char name[PCPU_MAX_NAME + 1];
    struct pcpu_stats stats;
    struct {
        size_t first, count;
    } rows[NR_TABLES], sites; /* its part of each of the snapshot's tables, and of the sites */
};

struct snapshot {
    struct dump_info info;
    uint64_t process_tag; /* only with PCPU_STATS_PROMETHEUS */
    struct buffer allocators;
    struct buffer tables[NR_TABLES];
    struct buffer sites;
    enum table nr_tables; /* how many of them a writer is to show */
};

struct field {
    const char *name; /* NULL ends a list */
    size_t offset;
};

struct schema {
    const char *heading; /* in text */
    const char *key;     /* in JSON */
    const struct field *fields;
    size_t row_bytes;
};

extern const struct schema info_schema;   /* struct dump_info */
extern const struct schema layout_schema; /* the start of struct pcpu_stats */
extern const struct schema global_schema; /* the rest of it */
extern const struct schema table_schemas[NR_TABLES];

struct allocator;

/*
 * Takes a snapshot of `allocator`, or of every allocator if that is NULL. Of `flags` it heeds
 * PCPU_STATS_MAPS and PCPU_STATS_PROMETHEUS. Returns 0, or ENOMEM with nothing to release.
 */
int snapshot_take(struct snapshot *snapshot, struct allocator *allocator, unsigned flags);
void snapshot_release(struct snapshot *snapshot);

/* The global counts alone, at no cost for each object. Returns 0 or ENOMEM. */
int snapshot_totals(struct allocator *allocator, struct pcpu_stats *stats);

/* With `titled`, a line names each allocator before Linux's first line. */
void snapshot_print_text(const struct snapshot *snapshot, bool titled, struct buffer *out);
void snapshot_print_json(const struct snapshot *snapshot, struct buffer *out);
void snapshot_print_prometheus(const struct snapshot *snapshot, struct buffer *out);

/* Whether `flags` ask for one format, with or without maps. */
static inline bool snapshot_flags_are_valid(unsigned flags)
{
    flags &= ~(unsigned)PCPU_STATS_MAPS;
    return !flags || flags == PCPU_STATS_JSON || flags == PCPU_STATS_PROMETHEUS;
}

/* A dump of everything, in the format that `flags` ask for. */
static inline void snapshot_print(const struct snapshot *snapshot, unsigned flags,
                                  struct buffer *out)
{
    if (flags & PCPU_STATS_JSON)
        snapshot_print_json(snapshot, out);
    else if (flags & PCPU_STATS_PROMETHEUS)
        snapshot_print_prometheus(snapshot, out);
    else
        snapshot_print_text(snapshot, true, out);
}

static inline const struct allocator_row *snapshot_allocator_row(const struct snapshot *snapshot,
                                                                 size_t index)
{
    return (const struct allocator_row *)snapshot->allocators.data + index;
}

static inline const void *snapshot_row(const struct snapshot *snapshot,
                                       const struct allocator_row *allocator, enum table table,
                                       size_t index)
{
    return snapshot->tables[table].data +
           (allocator->rows[table].first + index) * table_schemas[table].row_bytes;
}

static inline const struct site_row *
snapshot_site(const struct snapshot *snapshot, const struct allocator_row *allocator, size_t index)
{
    return (const struct site_row *)snapshot->sites.data + allocator->sites.first + index;
}

static inline unsigned long long field_value(const struct field *field, const void *row)
{
    return *(const uint64_t *)((const char *)row + field->offset);
}

#endif
