/* The array sequences for x86-64. Include "array/sequence.h", which explains them. */
#ifndef PCPU_ARRAY_SEQUENCE_X86_64_H
#define PCPU_ARRAY_SEQUENCE_X86_64_H

/* clang-format off */

/*
 * Leaves the array in r11.
 *
 * The abort handler is the start itself, and the signature before it is the operand of a no-op.
 * Every miss here has the flags at "less or equal", and a commit leaves them at "greater", since a
 * capacity or a count is positive. So a miss may jump to label 2, and the flags are the result.
 */
#define ARRAY_FIND(on_miss)                       \
    PCPU_RSEQ_DESCRIPTOR                          \
    ".byte 0x0f, 0x1f, 0x05\n" /* nopl (%rip) */  \
    PCPU_RSEQ_SIGNATURE                           \
    "4: leaq 3b(%%rip), %%rax\n"                  \
    "movq %%rax, %%fs:(%[cs])\n"                  \
    "1: cmpl %[floor], %%fs:%c[CPU_ID](%[cs])\n"  \
    "jle " on_miss "\n"                           \
    "movq %c[ID_OFFSET](%[arrays]), %%rax\n"      \
    "movl %%fs:(%%rax), %%eax\n"                  \
    "movq %c[SETS](%[arrays], %%rax, 8), %%r11\n" \
    "testq %%r11, %%r11\n"                        \
    "jz " on_miss "\n"                            \
    "leaq (%%r11, %[offset], 8), %%r11\n"

/* Also leaves its pops in r10, and the number of objects that it holds in rax and the flags. */
#define ARRAY_BEGIN(on_miss)          \
    ARRAY_FIND(on_miss)               \
    "movq %c[PUSHES](%%r11), %%rax\n" \
    "movq %c[POPS](%%r11), %%r10\n"   \
    "subq %%r10, %%rax\n"

/* Announces the pops in r10, and misses if the array is closed. */
#define ARRAY_ANNOUNCE                 \
    "movq %%r10, %c[POPPING](%%r11)\n" \
    "cmpq $0, %c[CAPACITY](%%r11)\n"   \
    "jle 2f\n"

ALWAYS_INLINE void *sequence_pop(const struct arrays *arrays, ptrdiff_t cs, size_t offset)
{
    void *object;
    bool missed;

    __asm__ __volatile__(ARRAY_BEGIN("2f")
                 "jle 2f\n"
                 "incq %%r10\n"
                 ARRAY_ANNOUNCE
                 "movq %c[TOP](%%r11, %%rax, 8), %%rax\n"
                 "movq %%r10, %c[POPS](%%r11)\n"
                 "2:\n"
                 : "=&a"(object), "=@ccle"(missed) : ARRAY_OPERANDS : "r10", "r11", "memory");
    if (unlikely(missed))
        return NULL;
    if (!object) /* This lets the compiler drop the caller's test. */
        __builtin_unreachable();
    return object;
}

ALWAYS_INLINE bool sequence_push(const struct arrays *arrays, ptrdiff_t cs, size_t offset,
                                    void *object)
{
    __asm__ goto(ARRAY_FIND("%l[miss]")
                 "movq %c[PUSHES](%%r11), %%rax\n"
                 "cmpq %c[CLOCK_AT](%%r11), %%rax\n"
                 "jae %l[miss]\n"
                 "subq %c[POPS](%%r11), %%rax\n"
                 "cmpq %c[CAPACITY](%%r11), %%rax\n"
                 "jae %l[miss]\n"
                 "movq %[object], %c[SLOTS](%%r11, %%rax, 8)\n"
                 "incq %c[PUSHES](%%r11)\n"
                 "2:\n"
                 : : ARRAY_OPERANDS, [object] "r"(object) : "rax", "r11", "cc", "memory" : miss);
    return true;
miss:
    return false;
}

/* Makes `moved` at most `count`, and starts `left` there. */
#define ARRAY_CLAMP               \
    "cmpq %[count], %[moved]\n"   \
    "cmovaq %[count], %[moved]\n" \
    "movq %[moved], %[left]\n"

/*
 * Copies `left` pointers between the slots from rax upwards and `objects` from `left` downwards: an
 * odd one, and then pairs, each turned round.
 */
#define ARRAY_COPY(one_from, one_to, two_from, two_to) \
    "testb $1, %b[left]\n"                             \
    "jz 6f\n"                                          \
    "movq " one_from ", %%xmm0\n"                      \
    "movq %%xmm0, " one_to "\n"                        \
    "incq %%rax\n"                                     \
    "decq %[left]\n"                                   \
    "jz 5f\n"                                          \
    "6: movups " two_from ", %%xmm0\n"                 \
    "shufpd $1, %%xmm0, %%xmm0\n"                      \
    "movups %%xmm0, " two_to "\n"                      \
    "addq $2, %%rax\n"                                 \
    "subq $2, %[left]\n"                               \
    "jnz 6b\n"                                         \
    "5:\n"

#define ARRAY_SLOT "%c[SLOTS](%%r11, %%rax, 8)"
#define ARRAY_ONE "-8(%[objects], %[left], 8)"
#define ARRAY_TWO "-16(%[objects], %[left], 8)"

#define ARRAY_END_MANY                                           \
    "2:\n"                                                       \
    : [moved] "=&r"(moved), [left] "=&r"(left), "=@ccle"(missed) \
    : ARRAY_OPERANDS, [objects] "r"(objects), [count] "r"(count) \
    : "rax", "r10", "r11", "xmm0", "memory"

static inline size_t sequence_pop_many(const struct arrays *arrays, size_t offset, void **objects,
                                       size_t count)
{
    ptrdiff_t cs = pcpu_abi.cs_offset;
    size_t moved, left;
    bool missed;

    __asm__ __volatile__(ARRAY_BEGIN("2f")
                 "jle 2f\n"
                 "movq %%rax, %[moved]\n"
                 ARRAY_CLAMP
                 "addq %[moved], %%r10\n"
                 ARRAY_ANNOUNCE
                 "subq %[moved], %%rax\n"
                 ARRAY_COPY(ARRAY_SLOT, ARRAY_ONE, ARRAY_SLOT, ARRAY_TWO)
                 "addq %[moved], %c[POPS](%%r11)\n"
                 ARRAY_END_MANY);
    return missed ? 0 : moved;
}

static inline size_t sequence_push_many(const struct arrays *arrays, size_t offset,
                                        void *const *objects, size_t count)
{
    ptrdiff_t cs = pcpu_abi.cs_offset;
    size_t moved, left;
    bool missed;

    __asm__ __volatile__(ARRAY_BEGIN("2f")
                 "movq %c[CAPACITY](%%r11), %[moved]\n"
                 "subq %%rax, %[moved]\n"
                 "jle 2f\n"
                 ARRAY_CLAMP
                 ARRAY_COPY(ARRAY_ONE, ARRAY_SLOT, ARRAY_TWO, ARRAY_SLOT)
                 "addq %[moved], %c[PUSHES](%%r11)\n"
                 ARRAY_END_MANY);
    return missed ? 0 : moved;
}

/* clang-format on */

#endif
