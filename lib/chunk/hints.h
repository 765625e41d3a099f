/* What the files of this layer share: the upkeep of a chunk's index. */
#ifndef PCPU_CHUNK_HINTS_H
#define PCPU_CHUNK_HINTS_H

#include "chunk/chunk.h"
#include "chunk/scan.h"

static inline uint16_t hint_of(size_t units)
{
    return (uint16_t)min_size(units, CONTIG_HINT_MAX);
}

static inline size_t hints_row_length(size_t blocks)
{
    return align_up(blocks, 4) + SCAN_LANES;
}

static inline uint16_t *align_fails_of(const struct chunk *chunk, unsigned order)
{
    return chunk->align_fails + order * hints_row_length(chunk->blocks);
}

static inline bool align_fail_excludes(uint16_t align_fail, size_t units)
{
    return align_fail && align_fail <= units;
}

/*
 * Updates the index after objects were allocated over [at, top) in the free run [start, end). They
 * are `solid` if there is no gap between them.
 */
void hints_after_alloc(struct chunk *chunk, size_t start, size_t at, size_t top, size_t end,
                       bool solid);

#endif
