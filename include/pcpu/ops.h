/*
 * Operations on the calling CPU's copy of a 64-bit word, and counters. In a pool with
 * PCPU_INDEX_CID they use the copy of the caller's concurrency id.
 *
 * They lose no update to preemption, migration or signal handlers, and are async-signal-safe. They
 * order no other memory. The word is 8-byte aligned, in a pool that covers every possible CPU, and
 * while operations may run on it nothing else writes it: not even an atomic instruction.
 */
#ifndef PCPU_OPS_H
#define PCPU_OPS_H

#include <pcpu/internal/rseq.h>

PCPU_BEGIN_DECLS

/* What an inline operation calls when its one attempt does not commit. */
PCPU_API __attribute__((cold)) void pcpu_abi_add_slow(int64_t *ptr, int64_t n);
PCPU_API __attribute__((cold)) bool pcpu_abi_compare_store_slow(int64_t *ptr, int64_t *expected,
                                                                int64_t desired);

PCPU_INLINE bool pcpu_abi_try_add_by_cid(int64_t *ptr, int64_t n)
{
    const struct pcpu_abi_range *range = pcpu_abi_range_of(ptr);
    ptrdiff_t cs = pcpu_abi.cs_offset; /* One load serves before the sequence and after it. */

    pcpu_abi_expect_live(ptr);
    return PCPU_LIKELY(cs) &&
           pcpu_rseq_leave_at(cs, pcpu_rseq_add(cs, true, range->id_limit, range->marks, ptr, n));
}

/* Each index has a sequence of its own, since a shared one would slow the add by CPU. */
PCPU_INLINE bool pcpu_abi_try_add(int64_t *ptr, int64_t n)
{
    uint32_t limit = pcpu_abi_range_of(ptr)->rseq_cpu_limit;
    ptrdiff_t cs = pcpu_abi.cs_offset;

    if (!PCPU_LIKELY(limit))
        return pcpu_abi_try_add_by_cid(ptr, n);
    pcpu_abi_expect_live(ptr);
    return pcpu_rseq_leave_at(cs, pcpu_rseq_add(cs, false, limit, pcpu_abi.marks, ptr, n));
}

PCPU_INLINE bool pcpu_abi_try_compare_store(int64_t *ptr, int64_t expected, int64_t desired)
{
    ptrdiff_t field = pcpu_rseq_field(ptr);
    uint32_t id = pcpu_rseq_id(field);
    void *word = pcpu_rseq_copy(ptr, id);

    return pcpu_rseq_admits(ptr, id) &&
           pcpu_rseq_leave(pcpu_rseq_store_if(field, id, word, expected, desired, word, expected));
}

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
    return PCPU_LIKELY(pcpu_abi_try_compare_store(ptr, *expected, desired)) ||
           pcpu_abi_compare_store_slow(ptr, expected, desired);
}

/*
 * The sum of the active CPUs' copies, online or not. Each is read once, at its own moment. A
 * non-zero initial value counts once for each active CPU.
 */
PCPU_API int64_t pcpu_sum(const int64_t *ptr);

/* A sum with a copy for each thread that runs at once, whichever CPUs they wander over. */
struct pcpu_counter;

/* A counter at zero. Errors: ENOMEM. Neither call is async-signal-safe; NULL may be destroyed. */
PCPU_API struct pcpu_counter *pcpu_counter_create(void);
PCPU_API void pcpu_counter_destroy(struct pcpu_counter *counter);

PCPU_INLINE void pcpu_counter_add(struct pcpu_counter *counter, int64_t n)
{
    if (!PCPU_LIKELY(pcpu_abi_try_add_by_cid(PCPU_CAST(int64_t *, counter), n)))
        pcpu_abi_add_slow(PCPU_CAST(int64_t *, counter), n);
}

PCPU_INLINE int64_t pcpu_counter_sum(const struct pcpu_counter *counter)
{
    return pcpu_sum(PCPU_CAST(const int64_t *, counter));
}

PCPU_END_DECLS

#endif
