/* The search: hints choose a block, and the bitmap confirms a place in it. */
#include "chunk/hints.h"

/* The first free multiple of 1 << order in [from, to), or something not below `to`. */
static inline size_t next_aligned_free(const struct chunk *chunk, size_t from, size_t to,
                                       unsigned order)
{
    static const uint64_t multiples[] = {
        0xffffffffffffffff, 0x5555555555555555, 0x1111111111111111, 0x0101010101010101,
        0x0001000100010001, 0x0000000100000001, 0x0000000000000001,
    };
    uint64_t aligned = multiples[min_size(order, COUNT_OF(multiples) - 1)];
    size_t step = max_size((size_t)1 << order, WORD_BITS);

    for (from = align_up(from, (size_t)1 << order); from < to; from = (from | (step - 1)) + 1) {
        uint64_t free_bits =
            (~chunk->words[from / WORD_BITS].alloc_map & aligned) >> from % WORD_BITS;

        if (free_bits)
            return from + low_bit(free_bits);
    }
    return to;
}

/* The first fit in a run that starts in `block`. Alignment may carry it into a later one. */
static size_t block_find(const struct chunk *chunk, size_t block, size_t units, unsigned order)
{
    size_t to =
        min_size((block + 1) * BLOCK_UNITS + ((size_t)1 << order), chunk->units - units + 1);

    for (size_t at = block * BLOCK_UNITS; (at = next_aligned_free(chunk, at, to, order)) < to;) {
        uint64_t allocated = chunk->words[at / WORD_BITS].alloc_map >> at % WORD_BITS;
        size_t end = allocated ? at + low_bit(allocated) : chunk_next_used(chunk, at, at + units);

        if (end - at >= units)
            return at;
        at = end;
    }
    return CHUNK_NO_FIT;
}

/* False if the index rules out a fit. Otherwise `first_block` is brought up to date. */
static bool may_fit(struct chunk *chunk, size_t units, unsigned order)
{
    if (hint_of(units) > chunk->contig_hint || units > chunk->units ||
        align_fail_excludes(chunk->chunk_align_fails[order], units))
        return false;
    if (!chunk->contig_hints[chunk->first_block])
        chunk->first_block = (uint32_t)scan_find(chunk->contig_hints, NULL, chunk->first_block,
                                                 chunk->blocks, 1, CONTIG_HINT_MAX);
    return true;
}

/* The first fit among the blocks that have room for no more than `most`. */
static size_t search(struct chunk *chunk, size_t units, unsigned order, uint16_t most)
{
    uint16_t need = hint_of(units);
    uint16_t *align_fails = align_fails_of(chunk, order);

    for (size_t block = chunk->first_block;; block++) {
        bool any_failed = chunk->failed_orders >> order & 1;
        size_t at;

        block = scan_find(chunk->contig_hints, any_failed ? align_fails : NULL, block,
                          chunk->blocks, need, most);
        if (block == chunk->blocks)
            return CHUNK_NO_FIT;
        at = block_find(chunk, block, units, order);
        if (at != CHUNK_NO_FIT)
            return at;
        if (need == units) { /* a larger size cannot be recorded, and has few runs to try */
            align_fails[block] = need;
            chunk->failed_orders |= (uint16_t)(1U << order);
        }
    }
}

size_t chunk_find(struct chunk *chunk, size_t units, size_t align)
{
    unsigned order = low_bit(align);
    size_t at;

    if (!may_fit(chunk, units, order))
        return CHUNK_NO_FIT;
    at = search(chunk, units, order, CONTIG_HINT_MAX);
    if (at == CHUNK_NO_FIT && units <= CONTIG_HINT_MAX)
        chunk->chunk_align_fails[order] = (uint16_t)units;
    return at;
}

size_t chunk_find_best_fit(struct chunk *chunk, size_t units, size_t align)
{
    if (!may_fit(chunk, units, low_bit(align)) ||
        chunk->contig_hints[chunk->first_block] == CONTIG_HINT_MAX)
        return CHUNK_NO_FIT;
    return search(chunk, units, low_bit(align), hint_of(units + BEST_FIT_SLACK));
}
