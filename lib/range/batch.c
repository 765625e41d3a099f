#include "range/batch.h"

#include "range/populate.h"

void reset_batch_begin(struct reset_batch *batch, size_t min_bytes)
{
    batch->range = NULL;
    batch->narrow_bytes = min_bytes >= 16 ? 16 : min_bytes >= 8 ? 8 : 4;
    batch->lines.count = batch->narrow.count = 0;
}

/*
 * The same pieces of the next CPU are prefetched, since the processor cannot guess a jump of a
 * stride. `zeros` and `width` are constants.
 */
ALWAYS_INLINE void reset_pieces(char *stride, const char *next_stride, const char *template,
                                bool zeros, const struct pieces *pieces, size_t width)
{
    const uint32_t *end = pieces->offsets + pieces->count;

#pragma GCC unroll 4
    for (const uint32_t *next = pieces->offsets; next < end; next++) {
        size_t offset = *next;
        const char *initial = zeros ? NULL : template + offset;

        __builtin_prefetch(next_stride + offset);
        if (unlikely(small_piece_differs(stride + offset, initial, zeros, width)))
            small_copy_piece(stride + offset, initial, zeros, width);
    }
}

ALWAYS_INLINE void reset_every_cpu(const struct reset_batch *batch, bool zeros)
{
    const struct range *range = batch->range;

    range_for_each_active(cpu, range) {
        char *stride = range_copy(range, cpu, 0);
        unsigned next_cpu = cpu_next_in_table(range->next_active, cpu);
        const char *next = range_copy(range, next_cpu < range->nr_cpus ? next_cpu : cpu, 0);

        reset_pieces(stride, next, range->template, zeros, &batch->lines, CACHE_LINE);
        if (batch->narrow_bytes == 16)
            reset_pieces(stride, next, range->template, zeros, &batch->narrow, 16);
        else if (batch->narrow_bytes == 8)
            reset_pieces(stride, next, range->template, zeros, &batch->narrow, 8);
        else
            reset_pieces(stride, next, range->template, zeros, &batch->narrow, 4);
    }
}

void reset_batch_flush(struct reset_batch *batch)
{
    if (!batch->lines.count && !batch->narrow.count)
        return;
    if (batch->range->template)
        reset_every_cpu(batch, false);
    else
        reset_every_cpu(batch, true);
    batch->lines.count = batch->narrow.count = 0;
}

void reset_batch_add(struct reset_batch *batch, const char *start, size_t bytes)
{
    struct range *range = range_of(start);
    struct pieces *pieces = bytes >= CACHE_LINE ? &batch->lines : &batch->narrow;
    size_t width = bytes >= CACHE_LINE ? CACHE_LINE : batch->narrow_bytes;
    size_t from = offset_of(start), to = from + bytes;

    debug_assert(bytes >= width);
    if (unlikely(populate_includes_inactive(range, page_of(from), page_above(to)))) {
        populate_reset_by_compare(range, from, to);
        return;
    }
    if (range != batch->range) {
        reset_batch_flush(batch);
        batch->range = range;
    }
    for (; from < to; from += width) {
        if (unlikely(pieces->count == BATCH_PIECES))
            reset_batch_flush(batch);
        pieces->offsets[pieces->count++] = (uint32_t)min_size(from, to - width);
    }
}
