/*
 * Many sums in one call. These go CPU by CPU, so that neighbouring words share the cost of each
 * cache line and page. With many active CPUs, that is several times as fast as pcpu_sum() on each.
 *
 * Each result is what pcpu_sum() gives for that word: every active CPU's copy is read whole, at its
 * own moment, so the results are not one snapshot. The functions allocate nothing, use about 5 KiB
 * of stack, and are async-signal-safe. `sums` has room for every result and overlaps no input.
 * It holds other values until the call returns. If `count` is 0, the pointers may be NULL.
 */
#ifndef PCPU_SUM_H
#define PCPU_SUM_H

#include <pcpu/ops.h>

PCPU_BEGIN_DECLS

/*
 * Sets sums[i] to the sum of ptr[i], for adjacent words of one object. Aborts if the words run past
 * the end of the stride, or in a robust pool past the end of the object.
 */
PCPU_API void pcpu_sum_array(const int64_t *ptr, size_t count, int64_t *sums);

/*
 * As pcpu_sum_array(), and subtracts each sum as pcpu_sum_reset() does, so each add is returned by
 * exactly one call. Adds to two words may be returned by different calls. It takes turns with the
 * pool's other sum resets, so it is not async-signal-safe. In a shared pool, a caller that is
 * killed has subtracted all or nothing of each word.
 */
PCPU_API void pcpu_sum_reset_array(int64_t *ptr, size_t count, int64_t *sums);

/*
 * Sets sums[i] to the sum of *ptrs[i]. The words may be of any pools, in any order, and may repeat.
 * The gain comes from words that are close in memory, so pass all of a scrape's words in one call.
 */
PCPU_API void pcpu_sum_many(int64_t *const *ptrs, size_t count, int64_t *sums);

/* As pcpu_sum_many(), for counters. */
PCPU_API void pcpu_counter_sum_many(struct pcpu_counter *const *counters, size_t count,
                                    int64_t *sums);

/*
 * Sets sums[i * words + j] to the sum of ptrs[i][j], for `count` arrays of `words` words each, such
 * as histograms. The arrays may be of any pools, in any order, and may repeat or overlap. Aborts as
 * pcpu_sum_array() does.
 */
PCPU_API void pcpu_sum_arrays(int64_t *const *ptrs, size_t count, size_t words, int64_t *sums);

PCPU_END_DECLS

/* These accept `long long` words and sums: see <pcpu/internal/long_long.h>. */
#define pcpu_sum_array(...) PCPU_ABI_CALL_WNW(pcpu_sum_array, __VA_ARGS__)
#define pcpu_sum_reset_array(...) PCPU_ABI_CALL_WNW(pcpu_sum_reset_array, __VA_ARGS__)

#ifdef __cplusplus
#define pcpu_sum_many(...) PCPU_ABI_CALL(pcpu_sum_many, __VA_ARGS__)
#define pcpu_sum_arrays(...) PCPU_ABI_CALL(pcpu_sum_arrays, __VA_ARGS__)
#else
/* `ptrs` is often a compound literal, whose commas keep a macro from picking out the arguments. */
typedef union __attribute__((transparent_union)) {
    int64_t *const *words;
    long long *const *long_words;
} pcpu_abi_pointers;

typedef union __attribute__((transparent_union)) {
    int64_t *words;
    uint64_t *unsigned_words;
    long long *long_words;
} pcpu_abi_sums;

PCPU_INLINE void pcpu_abi_sum_many(pcpu_abi_pointers ptrs, size_t count, pcpu_abi_sums sums)
{
    pcpu_sum_many(ptrs.words, count, sums.words);
}

PCPU_INLINE void pcpu_abi_sum_arrays(pcpu_abi_pointers ptrs, size_t count, size_t words,
                                     pcpu_abi_sums sums)
{
    pcpu_sum_arrays(ptrs.words, count, words, sums.words);
}

#define pcpu_sum_many(...) __extension__ pcpu_abi_sum_many(__VA_ARGS__)
#define pcpu_sum_arrays(...) __extension__ pcpu_abi_sum_arrays(__VA_ARGS__)
#endif

#endif
