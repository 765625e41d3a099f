/*
 * Bitmaps, a word at a time. Intervals are [from, to). A bitmap may be read while it changes. Its
 * writers hold a lock, unless all of them use the atomic calls, whose names end in `shared`.
 */
#ifndef PCPU_BASE_BITS_H
#define PCPU_BASE_BITS_H

#include "base/base.h"

#define WORD_BITS 64

static inline size_t bits_bytes(size_t bits)
{
    return divide_up(bits, WORD_BITS) * sizeof(uint64_t);
}

/* The first bit of the word after `bit`'s. */
static inline size_t bits_next_word(size_t bit)
{
    return (bit | (WORD_BITS - 1)) + 1;
}

/* The part of an interval that lies in the word of `from`. from < to. */
static inline uint64_t bits_mask(size_t from, size_t to)
{
    uint64_t mask = ~(uint64_t)0 << from % WORD_BITS;

    return to < bits_next_word(from) ? mask & (((uint64_t)1 << to % WORD_BITS) - 1) : mask;
}

/* A population count. The builtin would be a function call on baseline x86-64. */
static inline unsigned bits_in_word(uint64_t word)
{
    word -= (word >> 1) & 0x5555555555555555;
    word = (word & 0x3333333333333333) + ((word >> 2) & 0x3333333333333333);
    return (unsigned)((((word + (word >> 4)) & 0x0f0f0f0f0f0f0f0f) * 0x0101010101010101) >> 56);
}

static inline bool bits_test(const uint64_t *map, size_t bit)
{
    return load_relaxed(&map[bit / WORD_BITS]) >> bit % WORD_BITS & 1;
}

/* Gives every bit of an interval the same value. */
ALWAYS_INLINE void bits_fill(uint64_t *map, size_t from, size_t to, bool value)
{
    for (; from < to; from = bits_next_word(from)) {
        uint64_t word = load_relaxed(&map[from / WORD_BITS]), mask = bits_mask(from, to);

        store_relaxed(&map[from / WORD_BITS], value ? word | mask : word & ~mask);
    }
}

/* As bits_fill(), but writes only the words that change, and returns how many bits did. */
ALWAYS_INLINE size_t bits_assign(uint64_t *map, size_t from, size_t to, bool value)
{
    size_t changed = 0;

    for (; from < to; from = bits_next_word(from)) {
        uint64_t word = load_relaxed(&map[from / WORD_BITS]);
        uint64_t flips = bits_mask(from, to) & (value ? ~word : word);

        if (flips) {
            store_relaxed(&map[from / WORD_BITS], word ^ flips);
            changed += bits_in_word(flips);
        }
    }
    return changed;
}

static inline void bits_set_shared(uint64_t *map, size_t from, size_t to)
{
    for (; from < to; from = bits_next_word(from))
        if (bits_mask(from, to) & ~load_relaxed(&map[from / WORD_BITS]))
            __atomic_fetch_or(&map[from / WORD_BITS], bits_mask(from, to), __ATOMIC_RELAXED);
}

static inline void bits_clear_shared(uint64_t *map, size_t from, size_t to)
{
    for (; from < to; from = bits_next_word(from))
        if (bits_mask(from, to) & load_relaxed(&map[from / WORD_BITS]))
            __atomic_fetch_and(&map[from / WORD_BITS], ~bits_mask(from, to), __ATOMIC_RELAXED);
}

/* The first bit of an interval that has `value`, or `to`. */
static inline size_t bits_find(const uint64_t *map, size_t from, size_t to, bool value)
{
    for (; from < to; from = bits_next_word(from)) {
        uint64_t word = load_relaxed(&map[from / WORD_BITS]);

        word = (value ? word : ~word) >> from % WORD_BITS;
        if (word)
            return min_size(from + low_bit(word), to);
    }
    return to;
}

/* The last set bit below `to`, or SIZE_MAX. */
static inline size_t bits_find_last(const uint64_t *map, size_t to)
{
    while (to) {
        size_t from = (to - 1) & ~(size_t)(WORD_BITS - 1);
        uint64_t word = load_relaxed(&map[from / WORD_BITS]) & bits_mask(from, to);

        if (word)
            return from + high_bit(word);
        to = from;
    }
    return SIZE_MAX;
}

static inline bool bits_any(const uint64_t *map, size_t from, size_t to)
{
    return bits_find(map, from, to, true) < to;
}

static inline size_t bits_count(const uint64_t *map, size_t from, size_t to)
{
    size_t count = 0;

    for (; from < to; from = bits_next_word(from))
        count += bits_in_word(load_relaxed(&map[from / WORD_BITS]) & bits_mask(from, to));
    return count;
}

struct bits_run {
    size_t from, to;
};

/* Moves `run` on to the next run of set bits in [run->to, limit). False if there is none. */
static inline bool bits_next_run(const uint64_t *map, size_t limit, struct bits_run *run)
{
    run->from = bits_find(map, run->to, limit, true);
    run->to = bits_find(map, run->from, limit, false);
    return run->from < limit;
}

#endif
