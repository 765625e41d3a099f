/*
 * Operations on the calling CPU's copy of a word, and counters. In a pool with
 * PCPU_INDEX_CID they use the copy of the caller's concurrency id. With PCPU_INDEX_USER the caller
 * has no copy, so the updates and pcpu_sum_reset() abort.
 *
 * They lose no update to preemption, migration or signal handlers, and are async-signal-safe. They
 * order no other memory. The word is aligned to its size, in a pool that covers every possible CPU,
 * and while operations may run on it nothing else writes it: not even an atomic instruction.
 *
 * A `long long` word may stand for an int64_t, and an `unsigned long long` for a uint64_t.
 */
#ifndef PCPU_OPS_H
#define PCPU_OPS_H

#include <pcpu/internal/long_long.h>
#include <pcpu/internal/word.h>

PCPU_BEGIN_DECLS

/* Adds `n` to the calling CPU's copy. Wraps on overflow. */
PCPU_INLINE void pcpu_add(int64_t *ptr, int64_t n)
{
    if (!PCPU_LIKELY(pcpu_abi_try_add(ptr, n)))
        pcpu_abi_add_slow(ptr, n);
}

/*
 * If the calling CPU's copy equals *expected, stores `desired` there and returns true. Otherwise
 * puts the copy's value in *expected and returns false.
 */
PCPU_INLINE bool pcpu_compare_store(int64_t *ptr, int64_t *expected, int64_t desired)
{
    return PCPU_LIKELY(pcpu_abi_try_compare_store(ptr, pcpu_abi_read(expected), desired)) ||
           pcpu_abi_compare_store_slow(ptr, expected, desired);
}

/* As pcpu_add(), and returns the copy's new value, which is not the sum. */
PCPU_INLINE int64_t pcpu_add_return(int64_t *ptr, int64_t n)
{
    int64_t before = 0;

    if (PCPU_LIKELY(pcpu_abi_try_replace(ptr, true, n, &before)))
        return pcpu_abi_combine(PCPU_ABI_ADD, before, n);
    return pcpu_abi_add_return_slow(ptr, n);
}

/* Stores `value` in the calling CPU's copy, and returns what was there. */
PCPU_INLINE int64_t pcpu_exchange(int64_t *ptr, int64_t value)
{
    int64_t before = 0;

    if (PCPU_LIKELY(pcpu_abi_try_replace(ptr, false, value, &before)))
        return before;
    return pcpu_abi_exchange_slow(ptr, value);
}

/*
 * The sum of the active CPUs' copies, online or not. Each is read once, at its own moment. A
 * non-zero initial value counts once for each active CPU.
 *
 * If the copies only rise, the result lies between the totals at the start and end of the call. If
 * they also fall, it can be far from any value that the total ever had: see <pcpu/quota.h>.
 */
PCPU_API int64_t pcpu_sum(const int64_t *ptr);

/*
 * Stores `value` in the calling CPU's copy if it is greater, or less, than what is there. A zeroed
 * word has already seen 0: start a maximum at INT64_MIN and a minimum at INT64_MAX, with
 * pcpu_alloc_init().
 */
PCPU_INLINE void pcpu_store_max(int64_t *ptr, int64_t value)
{
    pcpu_abi_update(ptr, PCPU_ABI_MAX, value);
}

PCPU_INLINE void pcpu_store_min(int64_t *ptr, int64_t value)
{
    pcpu_abi_update(ptr, PCPU_ABI_MIN, value);
}

/*
 * The greatest, or least, of the active CPUs' copies, each read at its own moment. After the stores
 * above, that is the extreme of the initial value and every value given, whichever CPUs are active.
 */
PCPU_API int64_t pcpu_max(const int64_t *ptr);
PCPU_API int64_t pcpu_min(const int64_t *ptr);

/*
 * Returns the maximum, or minimum, and starts every copy again at `start`. Each value given to
 * pcpu_store_max(), or pcpu_store_min(), counts towards exactly one call, among any concurrent
 * stores and resets. No other operation may run on the word meanwhile. They take no lock, make no
 * system call, and cannot fail.
 *
 * Allocate the word with `start` as its initial value. If that value is above `start` for a
 * maximum, or below it for a minimum, the call has to make every CPU of the pool active.
 */
PCPU_API int64_t pcpu_max_reset(int64_t *ptr, int64_t start);
PCPU_API int64_t pcpu_min_reset(int64_t *ptr, int64_t start);

/* As pcpu_add() and pcpu_sum(). Each addition rounds, so a sum depends on which CPU added what. */
PCPU_INLINE void pcpu_add_double(double *ptr, double x)
{
    pcpu_abi_update(ptr, PCPU_ABI_ADD_DOUBLE, pcpu_abi_from_double(x));
}

PCPU_API double pcpu_sum_double(const double *ptr);

/* The same operations on unsigned words. A maximum starts at 0 and a minimum at UINT64_MAX. */
PCPU_INLINE void pcpu_add_u64(uint64_t *ptr, uint64_t n)
{
    pcpu_add(PCPU_CAST(int64_t *, ptr), PCPU_CAST(int64_t, n));
}

PCPU_INLINE bool pcpu_compare_store_u64(uint64_t *ptr, uint64_t *expected, uint64_t desired)
{
    return pcpu_compare_store(PCPU_CAST(int64_t *, ptr), PCPU_CAST(int64_t *, expected),
                              PCPU_CAST(int64_t, desired));
}

PCPU_INLINE uint64_t pcpu_add_return_u64(uint64_t *ptr, uint64_t n)
{
    return PCPU_CAST(uint64_t, pcpu_add_return(PCPU_CAST(int64_t *, ptr), PCPU_CAST(int64_t, n)));
}

PCPU_INLINE uint64_t pcpu_exchange_u64(uint64_t *ptr, uint64_t value)
{
    return PCPU_CAST(uint64_t, pcpu_exchange(PCPU_CAST(int64_t *, ptr), PCPU_CAST(int64_t, value)));
}

PCPU_INLINE uint64_t pcpu_sum_u64(const uint64_t *ptr)
{
    return PCPU_CAST(uint64_t, pcpu_sum(PCPU_CAST(const int64_t *, ptr)));
}

PCPU_INLINE void pcpu_store_max_u64(uint64_t *ptr, uint64_t value)
{
    pcpu_abi_update(ptr, PCPU_ABI_MAX_U64, PCPU_CAST(int64_t, value));
}

PCPU_INLINE void pcpu_store_min_u64(uint64_t *ptr, uint64_t value)
{
    pcpu_abi_update(ptr, PCPU_ABI_MIN_U64, PCPU_CAST(int64_t, value));
}

PCPU_API uint64_t pcpu_max_u64(const uint64_t *ptr);
PCPU_API uint64_t pcpu_min_u64(const uint64_t *ptr);
PCPU_API uint64_t pcpu_max_reset_u64(uint64_t *ptr, uint64_t start);
PCPU_API uint64_t pcpu_min_reset_u64(uint64_t *ptr, uint64_t start);

/* The same operations on 32-bit words. They touch no neighbouring byte. */
PCPU_INLINE void pcpu_add_u32(uint32_t *ptr, uint32_t n)
{
    if (!PCPU_LIKELY(pcpu_abi_try_add_u32(ptr, n)))
        pcpu_abi_add_u32_slow(ptr, n);
}

PCPU_INLINE bool pcpu_compare_store_u32(uint32_t *ptr, uint32_t *expected, uint32_t desired)
{
    return PCPU_LIKELY(pcpu_abi_try_compare_store_u32(ptr, *expected, desired)) ||
           pcpu_abi_compare_store_u32_slow(ptr, expected, desired);
}

/* The sum modulo 2^32. */
PCPU_API uint32_t pcpu_sum_u32(const uint32_t *ptr);

/*
 * Returns pcpu_sum(ptr) and subtracts it from the caller's copy, so each add is returned by exactly
 * one call, among any concurrent adds and resets. The copies then sum to zero; they are not each
 * zero. The calls on one pool take turns, which adds never wait for, so it is not
 * async-signal-safe. In a shared pool, a caller that is killed has subtracted all or nothing, and
 * blocks no other.
 */
PCPU_API int64_t pcpu_sum_reset(int64_t *ptr);

/*
 * A total that only rises, with a copy for each concurrency id: see pcpu_this_cid(). A gauge, which
 * also falls, needs a quota.
 */
struct pcpu_counter;

/* A counter at zero. Errors: ENOMEM. Neither call is async-signal-safe; NULL may be destroyed. */
PCPU_API struct pcpu_counter *pcpu_counter_create(void);
PCPU_API void pcpu_counter_destroy(struct pcpu_counter *counter);

PCPU_INLINE void pcpu_counter_add(struct pcpu_counter *counter, int64_t n)
{
    if (!PCPU_LIKELY(pcpu_abi_try_counter_add(counter, n)))
        pcpu_abi_counter_add_slow(counter, n);
}

PCPU_INLINE int64_t pcpu_counter_sum(const struct pcpu_counter *counter)
{
    return pcpu_sum(PCPU_CAST(const int64_t *, counter));
}

PCPU_END_DECLS

/* These accept `long long` words: see <pcpu/internal/long_long.h>. */
#define pcpu_add(...) PCPU_ABI_CALL_WN(pcpu_add, __VA_ARGS__)
#define pcpu_add_u64(...) PCPU_ABI_CALL_WN(pcpu_add_u64, __VA_ARGS__)
#define pcpu_add_return(...) PCPU_ABI_CALL_WN(pcpu_add_return, __VA_ARGS__)
#define pcpu_add_return_u64(...) PCPU_ABI_CALL_WN(pcpu_add_return_u64, __VA_ARGS__)
#define pcpu_compare_store(...) PCPU_ABI_CALL_WWN(pcpu_compare_store, __VA_ARGS__)
#define pcpu_compare_store_u64(...) PCPU_ABI_CALL_WWN(pcpu_compare_store_u64, __VA_ARGS__)
#define pcpu_exchange(...) PCPU_ABI_CALL_WN(pcpu_exchange, __VA_ARGS__)
#define pcpu_exchange_u64(...) PCPU_ABI_CALL_WN(pcpu_exchange_u64, __VA_ARGS__)
#define pcpu_max(...) PCPU_ABI_CALL_W(pcpu_max, __VA_ARGS__)
#define pcpu_max_u64(...) PCPU_ABI_CALL_W(pcpu_max_u64, __VA_ARGS__)
#define pcpu_max_reset(...) PCPU_ABI_CALL_WN(pcpu_max_reset, __VA_ARGS__)
#define pcpu_max_reset_u64(...) PCPU_ABI_CALL_WN(pcpu_max_reset_u64, __VA_ARGS__)
#define pcpu_min(...) PCPU_ABI_CALL_W(pcpu_min, __VA_ARGS__)
#define pcpu_min_u64(...) PCPU_ABI_CALL_W(pcpu_min_u64, __VA_ARGS__)
#define pcpu_min_reset(...) PCPU_ABI_CALL_WN(pcpu_min_reset, __VA_ARGS__)
#define pcpu_min_reset_u64(...) PCPU_ABI_CALL_WN(pcpu_min_reset_u64, __VA_ARGS__)
#define pcpu_store_max(...) PCPU_ABI_CALL_WN(pcpu_store_max, __VA_ARGS__)
#define pcpu_store_max_u64(...) PCPU_ABI_CALL_WN(pcpu_store_max_u64, __VA_ARGS__)
#define pcpu_store_min(...) PCPU_ABI_CALL_WN(pcpu_store_min, __VA_ARGS__)
#define pcpu_store_min_u64(...) PCPU_ABI_CALL_WN(pcpu_store_min_u64, __VA_ARGS__)
#define pcpu_sum(...) PCPU_ABI_CALL_W(pcpu_sum, __VA_ARGS__)
#define pcpu_sum_u64(...) PCPU_ABI_CALL_W(pcpu_sum_u64, __VA_ARGS__)
#define pcpu_sum_reset(...) PCPU_ABI_CALL_W(pcpu_sum_reset, __VA_ARGS__)

#endif
