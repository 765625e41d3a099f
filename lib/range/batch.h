/*
 * Resets many intervals at once, CPU by CPU.
 *
 * One object's copies are a stride apart, so they fall in one set of the TLB and of the cache, and
 * resetting them one object at a time misses on every CPU. A batch instead makes one pass over each
 * CPU's stride, in which neighbours share a page and a cache line. It compares first and stores
 * only what differs, since a store takes the line from its CPU and may populate the page.
 *
 * The intervals belong to the caller, so no lock is needed. A CPU that becomes active meanwhile has
 * never written to them.
 */
#ifndef PCPU_RANGE_BATCH_H
#define PCPU_RANGE_BATCH_H

#include "range/range.h"

#define BATCH_PIECES 512

/* Pieces of one width, by their offsets. Those that cover one interval may overlap. */
struct pieces {
    size_t count;
    uint32_t offsets[BATCH_PIECES];
};

struct reset_batch {
    struct range *range;
    size_t narrow_bytes;
    struct pieces lines;  /* They cover the intervals of at least a cache line, */
    struct pieces narrow; /* and these the others. */
};

/* No interval will be shorter than `min_bytes`, which is at least 4. */
void reset_batch_begin(struct reset_batch *batch, size_t min_bytes);

/* Adds the interval at `start`, in CPU 0's stride. Rising addresses are the fastest order. */
void reset_batch_add(struct reset_batch *batch, const char *start, size_t bytes);

/* Resets what has been added and is not reset yet. */
void reset_batch_flush(struct reset_batch *batch);

#endif
