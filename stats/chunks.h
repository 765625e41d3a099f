/*
 * The statistics of one chunk: its holes, its blocks and the sizes of its objects. They are counted
 * from a snapshot, since visiting the objects takes a hundred times as long as copying the bitmaps.
 */
#ifndef PCPU_STATS_CHUNKS_H
#define PCPU_STATS_CHUNKS_H

#include "allocator/allocator.h"
#include "snapshot.h"

#define SIZE_ORDERS 64
#define COMMON_SIZES 256

/* All zeros is ready for use. One serves every chunk of an allocator in turn. */
struct chunk_stats {
    struct size_row sizes[SIZE_ORDERS]; /* The objects of all chunks so far, by power of two. */
    uint32_t common[COMMON_SIZES];      /* This chunk's objects of 4 * index bytes, */
    struct buffer rare;                 /* and its larger ones, as runs of one size. */
    struct buffer bitmaps, spans;       /* The memory of its snapshot. */
};

/*
 * Describes a pinned range in `row`, but for max_alloc_size and populated_pages. Unless `blocks` is
 * NULL, adds its block rows there, as those of chunk number `index`. False if memory ran out.
 */
bool chunk_stats_read(struct chunk_stats *counts, const struct range *range, struct chunk_row *row,
                      struct buffer *blocks, size_t index);

/* Adds to `sizes` alone: for objects that lie in no chunk. */
void chunk_stats_add_size(struct chunk_stats *counts, size_t bytes, size_t count);

void chunk_stats_release(struct chunk_stats *counts);

#endif
