/* The array sequences for AArch64. Include "array/sequence.h", which explains them. */
#ifndef PCPU_ARRAY_SEQUENCE_AARCH64_H
#define PCPU_ARRAY_SEQUENCE_AARCH64_H

/* clang-format off */

/*
 * Leaves the array in x15, its pushes in x13, its pops in x14, and their difference in x11 and
 * the flags.
 */
#define ARRAY_BEGIN(on_miss)            \
    "0:\n"                              \
    PCPU_RSEQ_BEGIN                     \
    "add x15, x14, %[cs]\n"             \
    "ldur w15, [x15, %[CPU_ID]]\n"      \
    "cmp w15, %w[floor]\n"              \
    "b.le " on_miss "\n"                \
    "ldr w15, [x14, %[field]]\n"        \
    "add x15, %[arrays], x15, lsl #3\n" \
    "ldr x15, [x15, %[SETS]]\n"         \
    "cbz x15, " on_miss "\n"            \
    "add x15, x15, %[offset], lsl #3\n" \
    "ldp x13, x14, [x15, %[PUSHES]]\n"  \
    "subs x11, x13, x14\n"

#define ARRAY_OPERANDS_WITH_AREA ARRAY_OPERANDS, [field] "r"(arrays->id_offset)

/* Announces the pops in x14, and misses if the array is closed. */
#define ARRAY_ANNOUNCE              \
    "str x14, [x15, %[POPPING]]\n"  \
    "ldr x12, [x15, %[CAPACITY]]\n" \
    "cbz x12, 7f\n"

#define ARRAY_CLOBBERS "x11", "x12", "x13", "x14", "x15", "cc", "memory"

/* A miss that jumps to label 7 comes back here with a zero. */
#define ARRAY_ZERO_AT_7(result) \
    "b 8f\n"                    \
    "7: mov " result ", #0\n"   \
    "8:\n"

ALWAYS_INLINE void *sequence_pop(const struct arrays *arrays, ptrdiff_t cs, size_t offset)
{
    void *object;

    __asm__ __volatile__(ARRAY_BEGIN("7f")
                 "b.eq 7f\n"
                 "add x14, x14, #1\n"
                 ARRAY_ANNOUNCE
                 "add x11, x15, x11, lsl #3\n"
                 "ldr %[object], [x11, %[TOP]]\n"
                 "str x14, [x15, %[POPS]]\n"
                 PCPU_RSEQ_END("0b")
                 ARRAY_ZERO_AT_7("%[object]")
                 : [object] "=&r"(object) : ARRAY_OPERANDS_WITH_AREA : ARRAY_CLOBBERS);
    return object;
}

ALWAYS_INLINE bool sequence_push(const struct arrays *arrays, ptrdiff_t cs, size_t offset,
                                    void *object)
{
    __asm__ goto(ARRAY_BEGIN("%l[miss]")
                 "ldr x14, [x15, %[CAPACITY]]\n"
                 "ldr x12, [x15, %[CLOCK_AT]]\n"
                 "cmp x11, x14\n"
                 "ccmp x13, x12, #2, lo\n"
                 "b.hs %l[miss]\n"
                 "add x11, x15, x11, lsl #3\n"
                 "str %[object], [x11, %[SLOTS]]\n"
                 "add x13, x13, #1\n"
                 "str x13, [x15, %[PUSHES]]\n"
                 PCPU_RSEQ_END("0b")
                 : : ARRAY_OPERANDS_WITH_AREA, [object] "r"(object) : ARRAY_CLOBBERS : miss);
    return true;
miss:
    return false;
}

/* Makes `moved` at most `count`, and points `next` past that many objects. */
#define ARRAY_CLAMP                           \
    "cmp %[moved], %[count]\n"                \
    "csel %[moved], %[moved], %[count], lo\n" \
    "add %[next], %[objects], %[moved], lsl #3\n"

/* Turns the index in x11 into the address of its slot. */
#define ARRAY_SLOT                \
    "add x11, x15, x11, lsl #3\n" \
    "add x11, x11, %[SLOTS]\n"

#define ARRAY_END_MANY                                                     \
    PCPU_RSEQ_END("0b")                                                    \
    ARRAY_ZERO_AT_7("%[moved]")                                            \
    : [moved] "=&r"(moved), [next] "=&r"(next)                             \
    : ARRAY_OPERANDS_WITH_AREA, [objects] "r"(objects), [count] "r"(count) \
    : ARRAY_CLOBBERS

static inline size_t sequence_pop_many(const struct arrays *arrays, size_t offset, void **objects,
                                       size_t count)
{
    ptrdiff_t cs = pcpu_abi.cs_offset;
    size_t moved, next;

    __asm__ __volatile__(ARRAY_BEGIN("7f")
                 "b.eq 7f\n"
                 "mov %[moved], x11\n"
                 ARRAY_CLAMP
                 "add x14, x14, %[moved]\n"
                 ARRAY_ANNOUNCE
                 "sub x11, x11, %[moved]\n"
                 ARRAY_SLOT
                 "6: ldr x12, [x11], #8\n"
                 "str x12, [%[next], #-8]!\n"
                 "cmp %[next], %[objects]\n"
                 "b.ne 6b\n"
                 "str x14, [x15, %[POPS]]\n"
                 ARRAY_END_MANY);
    return moved;
}

static inline size_t sequence_push_many(const struct arrays *arrays, size_t offset,
                                        void *const *objects, size_t count)
{
    ptrdiff_t cs = pcpu_abi.cs_offset;
    size_t moved, next;

    __asm__ __volatile__(ARRAY_BEGIN("7f")
                 "ldr %[moved], [x15, %[CAPACITY]]\n"
                 "subs %[moved], %[moved], x11\n"
                 "b.ls 7f\n"
                 ARRAY_CLAMP
                 ARRAY_SLOT
                 "6: ldr x12, [%[next], #-8]!\n"
                 "str x12, [x11], #8\n"
                 "cmp %[next], %[objects]\n"
                 "b.ne 6b\n"
                 "add x13, x13, %[moved]\n"
                 "str x13, [x15, %[PUSHES]]\n"
                 ARRAY_END_MANY);
    return moved;
}

/* clang-format on */

#endif
