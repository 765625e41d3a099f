#include "chunks.h"

#include "pool/pool.h"

#include <string.h>

#define GRANULE_BYTES 4 /* It divides every size, and first_bit counts in it. */
#define BLOCK_ROW_BYTES (4 * KIB)

struct size_run {
    size_t bytes, count;
};

/* The count of one chunk. */
struct scan {
    struct chunk_stats *counts;
    struct chunk_row *row;
    const struct chunk *chunk;
    const struct span_snapshot *spans; /* It is NULL outside a heap. */
    unsigned unit_shift;
    struct buffer *blocks; /* It is NULL if no block rows are wanted. */
    size_t index;
};

/* Sizes */

void chunk_stats_add_size(struct chunk_stats *counts, size_t bytes, size_t count)
{
    unsigned order = high_bit(bytes - 1) + 1;

    counts->sizes[order].up_to_size = (uint64_t)1 << order;
    counts->sizes[order].objects += count;
    counts->sizes[order].bytes += bytes * count;
}

static void add_sizes(const struct scan *scan, struct size_run run)
{
    struct chunk_stats *counts = scan->counts;
    struct chunk_row *row = scan->row;

    if (!run.count)
        return;
    chunk_stats_add_size(counts, run.bytes, run.count);
    row->cur_min_alloc = row->nr_alloc ? min_size(row->cur_min_alloc, run.bytes) : run.bytes;
    row->cur_max_alloc = max_size(row->cur_max_alloc, run.bytes);
    row->nr_alloc += run.count;
    if (run.bytes / GRANULE_BYTES < COMMON_SIZES)
        counts->common[run.bytes / GRANULE_BYTES] += (uint32_t)run.count;
    else
        buffer_append(&counts->rare, &run, sizeof(run));
}

static size_t count_up_to(const struct chunk_stats *counts, size_t bytes)
{
    const struct size_run *rare = (const void *)counts->rare.data;
    size_t count = 0;

    for (size_t i = 0; i < COMMON_SIZES && i * GRANULE_BYTES <= bytes; i++)
        count += counts->common[i];
    for (size_t i = 0; i < counts->rare.bytes / sizeof(*rare); i++)
        count += rare[i].bytes <= bytes ? rare[i].count : 0;
    return count;
}

/* The least size that half of the objects do not exceed. It bisects, since qsort() allocates. */
static size_t lower_median(const struct chunk_stats *counts, const struct chunk_row *row)
{
    size_t low = row->cur_min_alloc, high = row->cur_max_alloc;

    while (low < high) {
        size_t middle = (low + high) / 2;

        if (2 * count_up_to(counts, middle) >= row->nr_alloc)
            high = middle;
        else
            low = middle + 1;
    }
    return low;
}

/* Objects and holes */

/* What the program sees in the chunk's object at unit `at`: a heap's span holds many. */
static struct size_run contents(const struct scan *scan, size_t at, size_t units)
{
    if (scan->spans && scan->spans[at].object_bytes)
        return (struct size_run){scan->spans[at].object_bytes, scan->spans[at].nr_objects};
    return (struct size_run){units << scan->unit_shift, 1};
}

static void add_span_block(const struct scan *scan, size_t from, size_t to, struct size_run objects)
{
    size_t bytes = (to - from) << scan->unit_shift;
    struct block_row row = {scan->index, from << scan->unit_shift, bytes, bytes,
                            objects.bytes * objects.count};

    buffer_append(scan->blocks, &row, sizeof(row));
}

/* [from, to) is used throughout. */
static void count_objects(const struct scan *scan, size_t from, size_t to)
{
    struct size_run run = {0};
    size_t start = from;

    for (size_t unit = from; unit < to; unit = bits_next_word(unit)) {
        uint64_t ends = scan->chunk->words[unit / WORD_BITS].bound_map & bits_mask(unit, to);

        for (; ends; ends &= ends - 1) {
            size_t end = unit - unit % WORD_BITS + low_bit(ends) + 1;
            struct size_run next = contents(scan, start, end - start);

            if (scan->spans && scan->blocks)
                add_span_block(scan, start, end, next);
            if (next.bytes != run.bytes) {
                add_sizes(scan, run);
                run = (struct size_run){next.bytes, 0};
            }
            run.count += next.count;
            start = end;
        }
    }
    add_sizes(scan, run);
}

/* Adds the used bytes [from, to) to the chunk's block rows, which come in order. */
static void count_blocks(const struct scan *scan, size_t from, size_t to)
{
    while (from < to) {
        size_t offset = from - from % BLOCK_ROW_BYTES;
        size_t whole = from == offset ? (to - from) - (to - from) % BLOCK_ROW_BYTES : 0;
        size_t used = whole ? whole : min_size(to, offset + BLOCK_ROW_BYTES) - from;
        struct block_row row = {scan->index, offset, whole ? whole : BLOCK_ROW_BYTES, used, used};
        struct block_row *last = buffer_last(scan->blocks, sizeof(row));

        /* The last row of the chunk before may have the same offset. */
        if (from > offset && scan->row->used_bytes && last && last->offset == offset)
            last->object_bytes = last->used_bytes += used;
        else
            buffer_append(scan->blocks, &row, sizeof(row));
        from += used;
    }
}

static void count(const struct scan *scan)
{
    const struct chunk *chunk = scan->chunk;
    struct chunk_row *row = scan->row;
    unsigned shift = scan->unit_shift;
    size_t end = 0;

    for (size_t from; (from = chunk_next_used(chunk, end, chunk->units)) < chunk->units;) {
        row->sum_frag += (from - end) << shift;
        row->max_frag = max_size(row->max_frag, (from - end) << shift);
        end = chunk_next_free(chunk, from, chunk->units);
        if (!from)
            row->first_bit = (end << shift) / GRANULE_BYTES;
        count_objects(scan, from, end);
        if (scan->blocks && !scan->spans)
            count_blocks(scan, from << shift, end << shift);
        row->used_bytes += (end - from) << shift;
    }
    row->free_bytes = ((size_t)chunk->units << shift) - row->used_bytes;
    row->contig_bytes = max_size(row->max_frag, (chunk->units - end) << shift);
}

static size_t copy_chunk(struct chunk_stats *counts, const struct range *range,
                         struct chunk_snapshot *snapshot)
{
    struct allocator *allocator = allocator_of(range);
    struct buffer *bitmaps = &counts->bitmaps;

    if (allocator->type == &pool_type && pool_of(range)->backend)
        return pool_of(range)->backend->snapshot_chunk(pool_of(range), snapshot, bitmaps->data,
                                                       bitmaps->bytes);
    if (allocator->type->snapshot_chunk)
        return allocator->type->snapshot_chunk(allocator, range, snapshot, bitmaps->data,
                                               bitmaps->bytes, (void *)counts->spans.data);
    return arena_snapshot_chunk(&allocator->arena, range, snapshot, bitmaps->data, bitmaps->bytes);
}

/* The memory grows, and is faulted in, with no lock held. The chunk may grow meanwhile. */
static bool take_snapshot(struct chunk_stats *counts, const struct range *range,
                          struct chunk_snapshot *snapshot)
{
    struct allocator *allocator = allocator_of(range);
    struct buffer *bitmaps = &counts->bitmaps;
    size_t most_units = range->layout->usable_bytes >> range->layout->unit_shift;

    if (allocator->type->snapshot_chunk && !counts->spans.data &&
        !buffer_extend(&counts->spans, most_units * sizeof(struct span_snapshot)))
        return false;
    for (;;) {
        size_t needed = copy_chunk(counts, range, snapshot);
        void *fresh;

        if (needed <= bitmaps->bytes)
            return true;
        needed = align_up(needed, os_page_bytes) - bitmaps->bytes;
        fresh = buffer_extend(bitmaps, needed);
        if (!fresh)
            return false;
        memset(fresh, 0, needed);
    }
}

bool chunk_stats_read(struct chunk_stats *counts, const struct range *range, struct chunk_row *row,
                      struct buffer *blocks, size_t index)
{
    struct chunk_snapshot snapshot;

    *row = (struct chunk_row){0};
    if (!take_snapshot(counts, range, &snapshot))
        return false;
    memset(counts->common, 0, sizeof(counts->common));
    counts->rare.bytes = 0;
    count(&(struct scan){counts, row, &snapshot.chunk, (void *)counts->spans.data,
                         range->layout->unit_shift, blocks, index});
    row->occupied_pages = snapshot.nr_occupied_pages;
    row->empty_pop_pages = snapshot.nr_empty_pop_pages;
    row->cur_med_alloc = lower_median(counts, row);
    return !counts->rare.failed;
}

void chunk_stats_release(struct chunk_stats *counts)
{
    buffer_release(&counts->rare);
    buffer_release(&counts->bitmaps);
    buffer_release(&counts->spans);
}
