/* Questions put to a chunk's bitmaps. */
#include "chunk/chunk.h"

static bool unit_is_allocated(const struct chunk *chunk, size_t unit)
{
    return chunk->words[unit / WORD_BITS].alloc_map >> unit % WORD_BITS & 1;
}

static bool unit_is_end(const struct chunk *chunk, size_t unit)
{
    return chunk->words[unit / WORD_BITS].bound_map >> unit % WORD_BITS & 1;
}

size_t chunk_next_used(const struct chunk *chunk, size_t from, size_t to)
{
    while (from < to) {
        uint64_t allocated;

        if (!bits_test(chunk->occupied, from / BLOCK_UNITS)) {
            from = BLOCK_UNITS *
                   bits_find(chunk->occupied, from / BLOCK_UNITS, divide_up(to, BLOCK_UNITS), true);
            if (from >= to)
                break;
        }
        allocated = chunk->words[from / WORD_BITS].alloc_map >> from % WORD_BITS;
        for (size_t end = min_size((from | (BLOCK_UNITS - 1)) + 1, to); !allocated;) {
            from = bits_next_word(from);
            if (from >= end)
                break;
            allocated = chunk->words[from / WORD_BITS].alloc_map;
        }
        if (allocated)
            return min_size(from + low_bit(allocated), to);
    }
    return to;
}

size_t chunk_next_free(const struct chunk *chunk, size_t from, size_t to)
{
    for (; from < to; from = bits_next_word(from)) {
        uint64_t free_bits = ~chunk->words[from / WORD_BITS].alloc_map >> from % WORD_BITS;

        if (free_bits)
            return min_size(from + low_bit(free_bits), to);
    }
    return to;
}

size_t chunk_run_start(const struct chunk *chunk, size_t end)
{
    while (end) {
        size_t block = (end - 1) / BLOCK_UNITS;
        size_t word = (end - 1) / WORD_BITS;
        uint64_t allocated;

        if (!bits_test(chunk->occupied, block)) {
            end = (bits_find_last(chunk->occupied, block) + 1) * BLOCK_UNITS;
            continue;
        }
        allocated = chunk->words[word].alloc_map & bits_mask(word * WORD_BITS, end);
        while (!allocated && word % BLOCK_WORDS)
            allocated = chunk->words[--word].alloc_map;
        if (allocated)
            return word * WORD_BITS + high_bit(allocated) + 1;
        end = block * BLOCK_UNITS;
    }
    return 0;
}

bool chunk_has_object(const struct chunk *chunk, size_t at)
{
    return at < chunk->units && unit_is_allocated(chunk, at) &&
           (!at || !unit_is_allocated(chunk, at - 1) || unit_is_end(chunk, at - 1));
}
