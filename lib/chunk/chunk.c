/* Changes to a chunk's bitmaps. `bound_map` is stored atomically: a free reads it unlocked. */
#include "chunk/hints.h"

static size_t count_blocks(size_t units)
{
    return divide_up(units, BLOCK_UNITS);
}

/* Whole blocks, and a spare word that lets a reader always take two. */
static size_t count_words(size_t units)
{
    return count_blocks(units) * BLOCK_WORDS + 1;
}

static size_t row_bytes(size_t units)
{
    return hints_row_length(count_blocks(units)) * sizeof(uint16_t);
}

size_t chunk_index_bytes(size_t units)
{
    return row_bytes(units) + bits_bytes(count_blocks(units));
}

size_t chunk_bitmap_bytes(size_t units)
{
    return count_words(units) * sizeof(struct chunk_word) + CHUNK_ORDERS * row_bytes(units);
}

/* A row of `align_fails` may lie across one more page than its length needs. */
size_t chunk_touched_pages(const struct chunk *chunk, size_t page_bytes)
{
    size_t words = count_words((size_t)chunk->touched_blocks * BLOCK_UNITS);

    return divide_up(words * sizeof(struct chunk_word), page_bytes) +
           bits_in_word(chunk->failed_orders) *
               (divide_up(row_bytes(chunk->units), page_bytes) + 1);
}

void chunk_init(struct chunk *chunk, size_t units, void *index, void *bitmaps)
{
    *chunk = (struct chunk){
        .words = bitmaps,
        .contig_hints = index,
        .occupied = (void *)((char *)index + row_bytes(units)),
        .align_fails = (void *)((struct chunk_word *)bitmaps + count_words(units)),
        .units = (uint32_t)units,
        .blocks = (uint32_t)count_blocks(units),
        .contig_hint = hint_of(units),
    };
    chunk->contig_hints[0] = chunk->contig_hint;
}

/* Flips the boundary bits of the units `first`, `first + spacing` ... `last`. */
static void flip_ends(struct chunk *chunk, size_t first, size_t last, size_t spacing)
{
    for (size_t unit = first; unit <= last;) {
        struct chunk_word *word = &chunk->words[unit / WORD_BITS];
        uint64_t ends = word->bound_map;

        for (size_t end = min_size(bits_next_word(unit), last + 1); unit < end; unit += spacing)
            ends ^= (uint64_t)1 << unit % WORD_BITS;
        store_relaxed(&word->bound_map, ends);
    }
}

static inline void mark_interval(struct chunk *chunk, size_t from, size_t to)
{
    struct chunk_word *word = &chunk->words[from / WORD_BITS];
    struct chunk_word *last = &chunk->words[(to - 1) / WORD_BITS];

    word->alloc_map |= bits_mask(from, to);
    if (word == last)
        return;
#pragma GCC unroll 4
    while (++word < last)
        word->alloc_map = ~(uint64_t)0;
    last->alloc_map |= ~(uint64_t)0 >> -to % WORD_BITS;
}

/* Whether the objects filled the interval. */
static inline bool clear_interval(struct chunk *chunk, size_t from, size_t to)
{
    struct chunk_word *word = &chunk->words[from / WORD_BITS];
    struct chunk_word *last = &chunk->words[(to - 1) / WORD_BITS];
    uint64_t mask = ~(uint64_t)0 << from % WORD_BITS, end = (uint64_t)1 << (to - 1) % WORD_BITS;
    uint64_t missing = end & ~last->bound_map;

    for (;; word++, mask = ~(uint64_t)0) {
        if (word == last)
            mask &= 2 * end - 1;
        missing |= mask & ~word->alloc_map;
        word->alloc_map &= ~mask;
        store_relaxed(&word->bound_map, word->bound_map & ~mask);
        if (word == last)
            return !missing;
#pragma GCC unroll 4
        for (; word + 1 < last; word++) {
            missing |= ~word[1].alloc_map;
            word[1].alloc_map = 0;
            store_relaxed(&word[1].bound_map, 0);
        }
    }
}

size_t chunk_alloc(struct chunk *chunk, size_t at, size_t units, size_t spacing, size_t count)
{
    size_t start = chunk_run_start(chunk, at);
    size_t end = chunk_next_used(chunk, at + units, chunk->units), top, piece;

    debug_assert(count && units && spacing >= units && chunk_is_free(chunk, at, units));
    if (at + (count - 1) * spacing + units > end)
        count = (uint32_t)(end - at - units) / (uint32_t)spacing + 1;
    top = at + (count - 1) * spacing + units;
    piece = spacing == units ? top - at : units; /* Adjacent objects are marked together. */
    for (size_t from = at; from < top; from += max_size(piece, spacing))
        mark_interval(chunk, from, from + piece);
    flip_ends(chunk, at + units - 1, top - 1, spacing);
    chunk->used_units += (uint32_t)(count * units);
    chunk->objects += (uint32_t)count;
    chunk->touched_blocks = (uint32_t)max_size(chunk->touched_blocks, count_blocks(top));
    hints_after_alloc(chunk, start, at, top, end, piece == top - at);
    return count;
}

bool chunk_free(struct chunk *chunk, size_t at, size_t units, size_t spacing, size_t count)
{
    size_t top = at + (count - 1) * spacing + units, piece = spacing == units ? top - at : units;
    bool were_there = units && top <= chunk->units;

    chunk->used_units -= (uint32_t)(count * units);
    chunk->objects -= (uint32_t)count;
    for (; were_there && at < top; at += max_size(piece, spacing))
        were_there = clear_interval(chunk, at, at + piece);
    if (were_there && piece >= 2 * BLOCK_UNITS) /* Later searches then skip these blocks. */
        bits_fill(chunk->occupied, count_blocks(top - piece), top / BLOCK_UNITS, false);
    return were_there;
}

bool chunk_extend(struct chunk *chunk, size_t end, size_t units)
{
    if (!chunk_is_free(chunk, end, units))
        return false;
    chunk_alloc(chunk, end, units, units, 1);
    flip_ends(chunk, end - 1, end - 1, 1);
    chunk->objects--;
    return true;
}

void chunk_split(struct chunk *chunk, size_t at)
{
    debug_assert(!chunk_is_free(chunk, at, 1) && !chunk_has_object(chunk, at));
    flip_ends(chunk, at - 1, at - 1, 1);
    chunk->objects++;
}
