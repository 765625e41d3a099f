/*
 * The bitmap allocator, after Linux's percpu chunk: first fit over abstract units. It does
 * arithmetic on bits and nothing else. The caller holds one lock over every call but
 * chunk_object_units() and chunk_small_object_units().
 *
 * The allocation map, `alloc_map`, has a bit for every unit of an object. The boundary map,
 * `bound_map`, has a bit for its last unit, so that free needs no size. The rest is an index over
 * blocks of 1,024 units, which is exact between calls:
 *
 *     occupied[b]     = block b has an allocated unit
 *     contig_hints[b] = min(CONTIG_HINT_MAX, the longest free run that starts in block b)
 *     contig_hint     = the greatest of contig_hints[]
 *
 * A run counts whole for the block it starts in, so a run across blocks needs no case of its own.
 *
 * A run can be long enough and still not fit, because of alignment. The search then records an
 * align_fail: "at this alignment, nothing of this size or more fits here". Later searches skip the
 * block, or the whole chunk, until a free lengthens one of its runs.
 */
#ifndef PCPU_CHUNK_CHUNK_H
#define PCPU_CHUNK_CHUNK_H

#include "base/bits.h"

#define BLOCK_UNITS 1024
#define BLOCK_WORDS (BLOCK_UNITS / WORD_BITS)
#define BEST_FIT_SLACK 3
#define CONTIG_HINT_MAX UINT16_MAX
#define CHUNK_ORDERS 16 /* an alignment is 1 << order units */
#define CHUNK_NO_FIT SIZE_MAX

/* The two bitmaps, interleaved so that one cache line serves both. */
struct chunk_word {
    uint64_t alloc_map;
    uint64_t bound_map;
};

struct chunk {
    struct chunk_word *words;
    uint16_t *contig_hints;
    uint64_t *occupied;
    uint16_t *align_fails; /* [order][block]: the least size that did not fit there, or 0. */
    uint32_t units;        /* This is a multiple of WORD_BITS. */
    uint32_t blocks;
    uint32_t used_units;
    uint32_t objects;
    uint32_t first_block;    /* No free run starts in a lower block. */
    uint32_t touched_blocks; /* No higher block has ever held an object. */
    uint16_t contig_hint;
    uint16_t failed_orders; /* A bit for each row of `align_fails` that has ever been written. */
    uint16_t chunk_align_fails[CHUNK_ORDERS]; /* As `align_fails`, for the whole chunk. */
};

/*
 * A chunk's memory comes in two zeroed, 8-byte aligned parts: a small index, and bitmaps that are
 * touched only as far as they are used.
 */
size_t chunk_index_bytes(size_t units);
size_t chunk_bitmap_bytes(size_t units);
void chunk_init(struct chunk *chunk, size_t units, void *index, void *bitmaps);

/* An upper bound on the pages of the bitmaps' part that have been touched. */
size_t chunk_touched_pages(const struct chunk *chunk, size_t page_bytes);

/* The lowest multiple of `align` at which `units` are free, or CHUNK_NO_FIT. */
size_t chunk_find(struct chunk *chunk, size_t units, size_t align);

/*
 * A fit in a block whose longest run is at most BEST_FIT_SLACK units too long, or CHUNK_NO_FIT. It
 * does not search a chunk whose first free run is very long, since that one is still being filled.
 */
size_t chunk_find_best_fit(struct chunk *chunk, size_t units, size_t align);

/*
 * Allocates up to `count` objects of `units`, `spacing` apart, from the free run at `at`, which has
 * room for the first. Returns how many.
 */
size_t chunk_alloc(struct chunk *chunk, size_t at, size_t units, size_t spacing, size_t count);

/*
 * Frees `count` such objects, and leaves the hints. Returns false, with the chunk damaged, if they
 * were not there. After one or more frees, chunk_refresh_hints() must come before any other call.
 */
bool chunk_free(struct chunk *chunk, size_t at, size_t units, size_t spacing, size_t count);

/* Updates the index after frees: the lowest began at `from`, and the highest ended at `to`. */
void chunk_refresh_hints(struct chunk *chunk, size_t from, size_t to);

/* Grows the object that ends at `end` by `units`, if they are free. */
bool chunk_extend(struct chunk *chunk, size_t end, size_t units);

/* Splits an object in two at `at`. */
void chunk_split(struct chunk *chunk, size_t at);

/* The first used or free unit in [from, to), or `to`. to <= chunk->units. */
size_t chunk_next_used(const struct chunk *chunk, size_t from, size_t to);
size_t chunk_next_free(const struct chunk *chunk, size_t from, size_t to);

/* The start of the free run that ends at `end`; `end` itself if the unit before is used. */
size_t chunk_run_start(const struct chunk *chunk, size_t end);

/* Whether an object starts at `at`. */
bool chunk_has_object(const struct chunk *chunk, size_t at);

/* Whether the counts and the index agree with the bitmaps. It reads all of them. */
bool chunk_check(const struct chunk *chunk);

/* Whether `units` from `at` lie in the chunk and are free. */
static inline bool chunk_is_free(const struct chunk *chunk, size_t at, size_t units)
{
    return at + units <= chunk->units && chunk_next_used(chunk, at, at + units) == at + units;
}

/* Prepares for a free at `at`, which also reads the free runs on both sides. It needs no lock. */
static inline void chunk_prefetch(const struct chunk *chunk, size_t at)
{
    uintptr_t word = (uintptr_t)&chunk->words[at / WORD_BITS];

    __builtin_prefetch((void *)word, 1);
    __builtin_prefetch((void *)(word - CACHE_LINE));
    __builtin_prefetch((void *)(word + CACHE_LINE));
    __builtin_prefetch(&chunk->contig_hints[at / BLOCK_UNITS], 1);
    __asm__ volatile(""); /* GCC deletes the call of a function that does nothing but prefetch. */
}

/* The units of an object that the caller holds, or 0 if it has more than 64. It needs no lock. */
static inline size_t chunk_small_object_units(const struct chunk *chunk, size_t at)
{
    const struct chunk_word *word = &chunk->words[at / WORD_BITS];
    uint64_t ends = load_relaxed(&word[0].bound_map) >> at % WORD_BITS |
                    load_relaxed(&word[1].bound_map) << 1 << ~at % WORD_BITS;

    return likely(ends) ? low_bit(ends) + 1 : 0;
}

/* The units of an object that the caller holds; 0 if none ends after `at`. It needs no lock. */
static inline size_t chunk_object_units(const struct chunk *chunk, size_t at)
{
    const struct chunk_word *word = &chunk->words[at / WORD_BITS];
    const struct chunk_word *last = &chunk->words[chunk->units / WORD_BITS - 1];
    uint64_t ends = load_relaxed(&word->bound_map) & ~(uint64_t)0 << at % WORD_BITS;

    for (; !ends && last - word > 4; word += 4)
        if (load_relaxed(&word[1].bound_map) | load_relaxed(&word[2].bound_map) |
            load_relaxed(&word[3].bound_map) | load_relaxed(&word[4].bound_map))
            break;
    while (!ends && word < last)
        ends = load_relaxed(&(++word)->bound_map);
    return ends ? (size_t)(word - chunk->words) * WORD_BITS + low_bit(ends) + 1 - at : 0;
}

#endif
