/* Keeps a chunk's index exact, reading as little of the bitmap as each change allows. */
#include "chunk/hints.h"

#include "base/bytes.h"

static size_t block_end(const struct chunk *chunk, size_t block)
{
    return min_size((block + 1) * BLOCK_UNITS, chunk->units);
}

/* Keeps the bits that start a run of at least `length` set bits. 1 <= length <= 64. */
static inline uint64_t erode(uint64_t bits, size_t length)
{
    size_t done = 1;

    for (; 2 * done <= length; done *= 2)
        bits &= bits >> done;
    return bits & bits >> (length - done);
}

/* The longest run of set bits, if that beats `best`; else `best`. Not every bit is set. */
static inline size_t word_longest(uint64_t bits, size_t best)
{
    if (best >= WORD_BITS - 1)
        return best;
    for (bits = erode(bits, best + 1); bits;) {
        size_t more = low_bit(~(bits >> low_bit(bits)));

        best += more;
        bits = erode(bits, more + 1);
    }
    return best;
}

/*
 * The greater of `best` and the longest run that starts between `from` and the end of the word
 * that holds unit `to - 1`. No run crosses `from`.
 */
static size_t interval_longest(const struct chunk *chunk, size_t from, size_t to, size_t best)
{
    uint64_t before = ((uint64_t)1 << from % WORD_BITS) - 1;
    size_t word = from / WORD_BITS;
    size_t open = 0; /* the run that reaches the current word from below */

    for (; word * WORD_BITS < to; word++, before = 0) {
        uint64_t allocated = chunk->words[word].alloc_map | before;

        if (!allocated) {
            open += WORD_BITS;
            continue;
        }
        best = max_size(best, open + low_bit(allocated));
        open = WORD_BITS - 1 - high_bit(allocated);
        if (~allocated)
            best = word_longest(~allocated, best);
    }
    if (open)
        open += chunk_next_used(chunk, word * WORD_BITS, chunk->units) - word * WORD_BITS;
    return max_size(best, open);
}

static size_t block_longest(const struct chunk *chunk, size_t block)
{
    size_t from = block * BLOCK_UNITS, to = block_end(chunk, block);

    if (block && !(chunk->words[from / WORD_BITS - 1].alloc_map >> (WORD_BITS - 1)))
        from = chunk_next_used(chunk, from, to); /* that run belongs to an earlier block */
    return from < to ? interval_longest(chunk, from, to, 0) : 0;
}

/* Records a block's hint. It may have gained a run, so its align_fails no longer hold. */
static inline void block_set_hint(struct chunk *chunk, size_t block, size_t longest)
{
    uint16_t hint = hint_of(longest);

    chunk->contig_hints[block] = hint;
    if (hint > chunk->contig_hint)
        chunk->contig_hint = hint;
    if (block < chunk->first_block)
        chunk->first_block = (uint32_t)block;
    for (unsigned orders = chunk->failed_orders; unlikely(orders); orders &= orders - 1)
        align_fails_of(chunk, low_bit(orders))[block] = 0;
}

static bool block_is_empty(const struct chunk *chunk, size_t block)
{
    const struct chunk_word *words = &chunk->words[block * BLOCK_WORDS];

    for (size_t i = 0; i < BLOCK_WORDS; i++)
        if (words[i].alloc_map)
            return false;
    return true;
}

void hints_after_alloc(struct chunk *chunk, size_t start, size_t at, size_t top, size_t end,
                       bool solid)
{
    size_t home = start / BLOCK_UNITS, last = top / BLOCK_UNITS;
    uint16_t was = hint_of(end - start);

    bits_assign(chunk->occupied, at / BLOCK_UNITS, divide_up(top, BLOCK_UNITS), true);
    for (size_t block = at / BLOCK_UNITS + 1; !solid && block < last; block++)
        if (block_is_empty(chunk, block)) /* it lies in a gap */
            bits_assign(chunk->occupied, block, block + 1, false);
    if (chunk->contig_hints[home] == was) {
        /* No scan is needed if the remainder ends the block and is longer than all before it. */
        bool obvious =
            last == home && end >= block_end(chunk, home) && end - top >= top % BLOCK_UNITS;

        chunk->contig_hints[home] = hint_of(obvious ? end - top : block_longest(chunk, home));
    }
    if (!solid)
        for (size_t block = max_size(home + 1, at / BLOCK_UNITS); block * BLOCK_UNITS < top;
             block++)
            block_set_hint(chunk, block, block_longest(chunk, block));
    if (last != home && top < end)
        block_set_hint(chunk, last, max_size(chunk->contig_hints[last], end - top));
    if (was == chunk->contig_hint && hint_of(end - top) < was)
        chunk->contig_hint = scan_max(chunk->contig_hints, chunk->first_block, chunk->blocks);
}

void chunk_refresh_hints(struct chunk *chunk, size_t from, size_t to)
{
    size_t first = from / BLOCK_UNITS, last = min_size(to / BLOCK_UNITS, chunk->blocks - 1);
    size_t start = chunk_run_start(chunk, from), end = chunk_next_used(chunk, from, chunk->units);
    size_t home = start / BLOCK_UNITS, longest = max_size(chunk->contig_hints[home], end - start);

    /* A block inside the first run is empty, and one with a unit just beside that run is not. */
    for (size_t block = first; block * BLOCK_UNITS < to; block++)
        if ((block > home || !(start % BLOCK_UNITS)) &&
            (block < end / BLOCK_UNITS ||
             ((block > end / BLOCK_UNITS || end == chunk->units) && block_is_empty(chunk, block))))
            bits_assign(chunk->occupied, block, block + 1, false);
    if (home == last) {
        /* Every run that merged starts in this block, so its hint can only rise. */
        block_set_hint(chunk, home, end < to ? interval_longest(chunk, end, to, longest) : longest);
    } else {
        if (home < first)
            block_set_hint(chunk, home, longest);
        for (size_t block = first; block <= last; block++)
            block_set_hint(chunk, block,
                           block > home && block < end / BLOCK_UNITS ? 0
                                                                     : block_longest(chunk, block));
    }
    if (unlikely(chunk->failed_orders))
        bytes_copy(chunk->chunk_align_fails, NULL, sizeof(chunk->chunk_align_fails));
}
