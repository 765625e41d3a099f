/* The validator: derives everything in a chunk again from its bitmaps, by other means. */
#include "chunk/hints.h"

/* Each boundary is allocated, each allocated run ends at a boundary, and the counts agree. */
static bool bitmaps_are_sound(const struct chunk *chunk)
{
    size_t used_units = 0, objects = 0;

    for (size_t block = 0; block < chunk->blocks; block++) {
        const struct chunk_word *word = &chunk->words[block * BLOCK_WORDS];
        size_t before = used_units;

        for (size_t i = 0; i < BLOCK_WORDS; i++, word++) {
            uint64_t next_is_used = word->alloc_map >> 1 | word[1].alloc_map << (WORD_BITS - 1);

            if (word->bound_map & ~word->alloc_map ||
                word->alloc_map & ~next_is_used & ~word->bound_map)
                return false;
            used_units += bits_in_word(word->alloc_map);
            objects += bits_in_word(word->bound_map);
        }
        if (bits_test(chunk->occupied, block) != (used_units > before))
            return false;
    }
    return used_units == chunk->used_units && objects == chunk->objects;
}

/* Whether no align_fail hides the run [from, to) from a search. */
static bool run_is_findable(const struct chunk *chunk, size_t from, size_t to)
{
    for (unsigned order = 0; order < CHUNK_ORDERS; order++) {
        size_t room = to - min_size(align_up(from, (size_t)1 << order), to);

        if (align_fail_excludes(chunk->chunk_align_fails[order], room) ||
            (chunk->failed_orders >> order & 1 &&
             align_fail_excludes(align_fails_of(chunk, order)[from / BLOCK_UNITS], room)))
            return false;
    }
    return true;
}

static bool hints_are_exact(const struct chunk *chunk)
{
    size_t from = chunk_next_free(chunk, 0, chunk->units);
    size_t overall = 0;

    for (size_t block = 0; block < chunk->blocks; block++) {
        size_t longest = 0;

        while (from < min_size((block + 1) * BLOCK_UNITS, chunk->units)) {
            size_t to = chunk_next_used(chunk, from, chunk->units);

            if (!run_is_findable(chunk, from, to))
                return false;
            longest = max_size(longest, to - from);
            from = chunk_next_free(chunk, to, chunk->units);
        }
        if (chunk->contig_hints[block] != hint_of(longest) ||
            (longest && block < chunk->first_block))
            return false;
        overall = max_size(overall, longest);
    }
    return chunk->contig_hint == hint_of(overall);
}

bool chunk_check(const struct chunk *chunk)
{
    return bitmaps_are_sound(chunk) && hints_are_exact(chunk);
}
