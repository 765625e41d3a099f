/* Restartable sequences for AArch64. Include <pcpu/internal/rseq.h>, which explains them. */
#ifndef PCPU_INTERNAL_RSEQ_AARCH64_H
#define PCPU_INTERNAL_RSEQ_AARCH64_H

#define PCPU_RSEQ_SUPPORTED 1

/* clang-format off */

/* Needs the operand `cs`. Leaves the thread pointer in x14 and clobbers x15. */
#define PCPU_RSEQ_BEGIN        \
    PCPU_RSEQ_DESCRIPTOR       \
    "mrs x14, tpidr_el0\n"     \
    "adrp x15, 3b\n"           \
    "add x15, x15, :lo12:3b\n" \
    "str x15, [x14, %[cs]]\n"  \
    "1:\n"

/* The handler follows glibc's signature, which is a breakpoint instruction. */
#define PCPU_RSEQ_END(on_abort) \
    "2: b 5f\n"                 \
    ".inst 0xd428bc00\n"        \
    "4: b " on_abort "\n"       \
    "5:\n"

#define PCPU_RSEQ_BEGIN_ON_ID    \
    PCPU_RSEQ_BEGIN              \
    "ldr w15, [x14, %[field]]\n" \
    "cmp w15, %w[id]\n"          \
    "b.ne %l[failed]\n"

#define PCPU_RSEQ_ID_OPERANDS [cs] "r"(pcpu_abi.cs_offset), [field] "r"(field), [id] "r"(id)

PCPU_INLINE uint32_t pcpu_rseq_id(ptrdiff_t field)
{
    uint64_t id;

    __asm__ __volatile__("mrs %0, tpidr_el0\n"
                         "ldr %w0, [%0, %1]" : "=&r"(id) : "r"(field));
    return PCPU_CAST(uint32_t, id);
}

PCPU_INLINE void pcpu_rseq_withdraw(ptrdiff_t cs)
{
    __asm__ __volatile__("mrs x14, tpidr_el0\n"
                         "str xzr, [x14, %0]" : : "r"(cs) : "x14", "memory");
}

/*
 *     id = the thread's concurrency id or its CPU;
 *     if (id >= limit || marks[id] != PCPU_ABI_ACTIVE_RSEQ) goto failed;
 *     *(int64_t *)(ptr + id * range->stride) += n;      (the commit)
 */
PCPU_INLINE bool pcpu_rseq_add(ptrdiff_t cs, bool by_cid, uint32_t limit,
                               const uint8_t *marks, void *ptr, int64_t n)
{
    ptrdiff_t field = by_cid ? pcpu_abi.cid_offset : cs - PCPU_RSEQ_CS + PCPU_RSEQ_CPU_ID;

    __asm__ goto(PCPU_RSEQ_BEGIN
                 "ldr w15, [x14, %[field]]\n"
                 "cmp w15, %w[limit]\n"
                 "b.hs %l[failed]\n"
                 "add x14, %[marks], x15\n"
                 "ldarb w14, [x14]\n"
                 "cmp w14, %[active]\n"
                 "b.ne %l[failed]\n"
                 "madd x14, x15, %[stride], %[ptr]\n"
                 "ldr x15, [x14]\n"
                 "add x15, x15, %[n]\n"
                 "str x15, [x14]\n"
                 PCPU_RSEQ_END("%l[failed]")
                 : : PCPU_RSEQ_ADD_OPERANDS, [field] "r"(field), [n] "r"(n)
                 : "x14", "x15", "cc", "memory" : failed);
    return true;
failed:
    return false;
}

/*
 *     id = the thread's concurrency id;
 *     if (id >= PCPU_MAX_CPUS || !pcpu_abi_counter_copies[id]) goto failed;
 *     ((int64_t *)counter)[pcpu_abi_counter_copies[id] - 1] += n;      (the commit)
 *
 * The copy's address depends on the entry, which orders the add after the id's activation.
 */
PCPU_INLINE bool pcpu_rseq_counter_add(ptrdiff_t cs, void *counter, int64_t n)
{
    __asm__ goto(PCPU_RSEQ_BEGIN
                 "ldr w15, [x14, %[field]]\n"
                 "cmp w15, %[limit]\n"
                 "b.hs %l[failed]\n"
                 "ldr w15, [%[copies], x15, lsl 2]\n"
                 "cbz w15, %l[failed]\n"
                 "add x14, %[counter], x15, lsl 3\n"
                 "ldur x15, [x14, -8]\n"
                 "add x15, x15, %[n]\n"
                 "stur x15, [x14, -8]\n"
                 PCPU_RSEQ_END("%l[failed]")
                 : : PCPU_RSEQ_COUNTER_OPERANDS, [n] "r"(n)
                 : "x14", "x15", "cc", "memory" : failed);
    return true;
failed:
    return false;
}

/*
 *     if (the rseq field at `field` != id || *guard != guarded || *word != expected) goto failed;
 *     *word = desired;                                  (the commit)
 */
PCPU_INLINE bool pcpu_rseq_store_if(ptrdiff_t field, uint32_t id, void *word, int64_t expected,
                                    int64_t desired, const void *guard, int64_t guarded)
{
    __asm__ goto(PCPU_RSEQ_BEGIN_ON_ID
                 "ldar x15, [%[guard]]\n"
                 "cmp x15, %[guarded]\n"
                 "b.ne %l[failed]\n"
                 "ldr x15, [%[word]]\n"
                 "cmp x15, %[expected]\n"
                 "b.ne %l[failed]\n"
                 "str %[desired], [%[word]]\n"
                 PCPU_RSEQ_END("%l[failed]")
                 : : PCPU_RSEQ_ID_OPERANDS, [word] "r"(word), [expected] "r"(expected),
                     [desired] "r"(desired), [guard] "r"(guard), [guarded] "r"(guarded)
                 : "x14", "x15", "cc", "memory" : failed);
    return true;
failed:
    return false;
}

/*
 *     if (the rseq field at `field` != id || *word != expected) goto failed;
 *     *word = desired;                                  (the commit, of 32 bits)
 */
PCPU_INLINE bool pcpu_rseq_store_if_u32(ptrdiff_t field, uint32_t id, void *word,
                                        uint32_t expected, uint32_t desired)
{
    __asm__ goto(PCPU_RSEQ_BEGIN_ON_ID
                 "ldr w15, [%[word]]\n"
                 "cmp w15, %w[expected]\n"
                 "b.ne %l[failed]\n"
                 "str %w[desired], [%[word]]\n"
                 PCPU_RSEQ_END("%l[failed]")
                 : : PCPU_RSEQ_ID_OPERANDS, [word] "r"(word), [expected] "r"(expected),
                     [desired] "r"(desired)
                 : "x14", "x15", "cc", "memory" : failed);
    return true;
failed:
    return false;
}

/*
 *     if (the rseq field at `field` != id || stack->stopped || stack->top != node) goto failed;
 *     stack->top = node->next;                          (the commit)
 */
PCPU_INLINE bool pcpu_rseq_unlink(ptrdiff_t field, uint32_t id, void *stack, const void *node)
{
    __asm__ goto(PCPU_RSEQ_BEGIN_ON_ID
                 "add x15, %[stack], %[stopped_offset]\n"
                 "ldar x15, [x15]\n"
                 "cbnz x15, %l[failed]\n"
                 "ldr x15, [%[stack]]\n"
                 "cmp x15, %[node]\n"
                 "b.ne %l[failed]\n"
                 "ldr x15, [x15]\n"
                 "str x15, [%[stack]]\n"
                 PCPU_RSEQ_END("%l[failed]")
                 : : PCPU_RSEQ_ID_OPERANDS, [stack] "r"(stack), [node] "r"(node),
                     [stopped_offset] "i"(PCPU_RSEQ_STACK_STOPPED)
                 : "x14", "x15", "cc", "memory" : failed);
    return true;
failed:
    return false;
}

/* clang-format on */

#endif
