/* The inline attempts behind <pcpu/ops.h>, and the library's functions that follow a failed one. */
#ifndef PCPU_INTERNAL_WORD_H
#define PCPU_INTERNAL_WORD_H

#include <pcpu/internal/rseq.h>

PCPU_BEGIN_DECLS

struct pcpu_counter;

/* The ways to combine two words. Programs compile these values in. */
enum pcpu_abi_op {
    PCPU_ABI_ADD,
    PCPU_ABI_ADD_DOUBLE,
    PCPU_ABI_MAX,
    PCPU_ABI_MIN,
    PCPU_ABI_MAX_U64,
    PCPU_ABI_MIN_U64,
};

/* What an inline operation calls when its one attempt does not commit: without rseq, always. */
PCPU_FAST_API void pcpu_abi_add_slow(int64_t *ptr, int64_t n);
PCPU_FAST_API void pcpu_abi_counter_add_slow(struct pcpu_counter *counter, int64_t n);
PCPU_FAST_API void pcpu_abi_update_slow(void *ptr, enum pcpu_abi_op op, int64_t operand);
PCPU_FAST_API bool pcpu_abi_compare_store_slow(int64_t *ptr, int64_t *expected, int64_t desired);
PCPU_FAST_API int64_t pcpu_abi_add_return_slow(int64_t *ptr, int64_t n);
PCPU_FAST_API int64_t pcpu_abi_exchange_slow(int64_t *ptr, int64_t value);
PCPU_FAST_API void pcpu_abi_add_u32_slow(uint32_t *ptr, uint32_t n);
PCPU_FAST_API bool pcpu_abi_compare_store_u32_slow(uint32_t *ptr, uint32_t *expected,
                                                   uint32_t desired);

PCPU_INLINE int64_t pcpu_abi_from_double(double x)
{
    int64_t bits;

    __builtin_memcpy(&bits, &x, sizeof(bits));
    return bits;
}

PCPU_INLINE double pcpu_abi_to_double(int64_t bits)
{
    double x;

    __builtin_memcpy(&x, &bits, sizeof(x));
    return x;
}

/* The bits of a word of any type. */
PCPU_INLINE int64_t pcpu_abi_load(const void *word)
{
    typedef int64_t __attribute__((may_alias)) any_word;

    return __atomic_load_n(PCPU_CAST(const any_word *, word), __ATOMIC_RELAXED);
}

/* A variable of the caller's own, which may be a `long long`. */
PCPU_INLINE int64_t pcpu_abi_read(const int64_t *variable)
{
    int64_t value;

    __builtin_memcpy(&value, variable, sizeof(value));
    return value;
}

PCPU_INLINE int64_t pcpu_abi_combine(enum pcpu_abi_op op, int64_t a, int64_t b)
{
    uint64_t unsigned_a = PCPU_CAST(uint64_t, a), unsigned_b = PCPU_CAST(uint64_t, b);

    switch (op) {
    case PCPU_ABI_ADD:
        break;
    case PCPU_ABI_ADD_DOUBLE:
        return pcpu_abi_from_double(pcpu_abi_to_double(a) + pcpu_abi_to_double(b));
    case PCPU_ABI_MAX:
        return a > b ? a : b;
    case PCPU_ABI_MIN:
        return a < b ? a : b;
    case PCPU_ABI_MAX_U64:
        return unsigned_a > unsigned_b ? a : b;
    case PCPU_ABI_MIN_U64:
        return unsigned_a < unsigned_b ? a : b;
    }
    return PCPU_CAST(int64_t, unsigned_a + unsigned_b);
}

PCPU_INLINE bool pcpu_abi_try_add_by_cid(int64_t *ptr, int64_t n)
{
    const struct pcpu_abi_range *range = pcpu_abi_range_of(ptr);
    ptrdiff_t cs = pcpu_abi.cs_offset; /* One load serves before the sequence and after it. */

    pcpu_abi_expect_live(ptr);
    return PCPU_LIKELY(cs) &&
           pcpu_rseq_leave_at(cs, pcpu_rseq_add(cs, true, range->id_limit, range->marks, ptr, n));
}

/* All counters are in one pool, so this reads no range's header. */
PCPU_INLINE bool pcpu_abi_try_counter_add(struct pcpu_counter *counter, int64_t n)
{
    ptrdiff_t cs = pcpu_abi.cs_offset;

    pcpu_abi_expect_live(counter);
    return PCPU_LIKELY(cs) && pcpu_rseq_leave_at(cs, pcpu_rseq_counter_add(cs, counter, n));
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

/*
 * The result is worked out before the sequence, which stores it only if the copy still has the bits
 * that were read. A result that is already there, as is usual for a maximum, is not stored.
 */
PCPU_INLINE bool pcpu_abi_try_update(void *ptr, enum pcpu_abi_op op, int64_t operand)
{
    ptrdiff_t field = pcpu_rseq_field(ptr);
    uint32_t id = pcpu_rseq_id(field);
    void *word = pcpu_rseq_copy(ptr, id);
    int64_t seen, result;

    if (!pcpu_rseq_admits(ptr, id))
        return false;
    seen = pcpu_abi_load(word);
    result = pcpu_abi_combine(op, seen, operand);
    return result == seen ||
           pcpu_rseq_leave(pcpu_rseq_store_if(field, id, word, seen, result, word, seen));
}

/* Stores `n`, plus the old value if `adds`. That value is put in *before. */
PCPU_INLINE bool pcpu_abi_try_replace(int64_t *ptr, bool adds, int64_t n, int64_t *before)
{
    ptrdiff_t field = pcpu_rseq_field(ptr);
    uint32_t id = pcpu_rseq_id(field);
    void *word = pcpu_rseq_copy(ptr, id);
    int64_t seen, result;

    if (!pcpu_rseq_admits(ptr, id))
        return false;
    *before = seen = pcpu_abi_load(word);
    result = adds ? pcpu_abi_combine(PCPU_ABI_ADD, seen, n) : n;
    return pcpu_rseq_leave(pcpu_rseq_store_if(field, id, word, seen, result, word, seen));
}

PCPU_INLINE bool pcpu_abi_try_add_u32(uint32_t *ptr, uint32_t n)
{
    ptrdiff_t field = pcpu_rseq_field(ptr);
    uint32_t id = pcpu_rseq_id(field), seen;
    uint32_t *word = PCPU_CAST(uint32_t *, pcpu_rseq_copy(ptr, id));

    if (!pcpu_rseq_admits(ptr, id))
        return false;
    seen = __atomic_load_n(word, __ATOMIC_RELAXED);
    return pcpu_rseq_leave(pcpu_rseq_store_if_u32(field, id, word, seen, seen + n));
}

PCPU_INLINE bool pcpu_abi_try_compare_store_u32(uint32_t *ptr, uint32_t expected, uint32_t desired)
{
    ptrdiff_t field = pcpu_rseq_field(ptr);
    uint32_t id = pcpu_rseq_id(field);
    void *word = pcpu_rseq_copy(ptr, id);

    return pcpu_rseq_admits(ptr, id) &&
           pcpu_rseq_leave(pcpu_rseq_store_if_u32(field, id, word, expected, desired));
}

/* Combines the calling CPU's copy with `operand`. */
PCPU_INLINE void pcpu_abi_update(void *ptr, enum pcpu_abi_op op, int64_t operand)
{
    if (!PCPU_LIKELY(pcpu_abi_try_update(ptr, op, operand)))
        pcpu_abi_update_slow(ptr, op, operand);
}

PCPU_END_DECLS

#endif
