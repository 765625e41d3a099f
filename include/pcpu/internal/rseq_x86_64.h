/* Restartable sequences for x86-64. Include <pcpu/internal/rseq.h>, which explains them. */
#ifndef PCPU_INTERNAL_RSEQ_X86_64_H
#define PCPU_INTERNAL_RSEQ_X86_64_H

#define PCPU_RSEQ_SUPPORTED 1

/* clang-format off */

/* Needs the operand `cs`. Clobbers rax. */
#define PCPU_RSEQ_BEGIN          \
    PCPU_RSEQ_DESCRIPTOR         \
    "leaq 3b(%%rip), %%rax\n"    \
    "movq %%rax, %%fs:(%[cs])\n" \
    "1:\n"

/* The handler follows glibc's signature, which is the operand of an undefined instruction. */
#define PCPU_RSEQ_END(on_abort)              \
    "2:\n"                                   \
    ".pushsection __rseq_failure, \"ax?\"\n" \
    ".byte 0x0f, 0xb9, 0x3d\n"               \
    ".long 0x53053053\n"                     \
    "4: jmp " on_abort "\n"                  \
    ".popsection\n"

#define PCPU_RSEQ_BEGIN_ON_ID       \
    PCPU_RSEQ_BEGIN                 \
    "cmpl %[id], %%fs:(%[field])\n" \
    "jne %l[failed]\n"

#define PCPU_RSEQ_ID_OPERANDS [cs] "r"(pcpu_abi.cs_offset), [field] "r"(field), [id] "r"(id)

PCPU_INLINE uint32_t pcpu_rseq_id(ptrdiff_t field)
{
    uint32_t id;

    __asm__ __volatile__("movl %%fs:(%1), %0" : "=r"(id) : "r"(field));
    return id;
}

PCPU_INLINE void pcpu_rseq_withdraw(ptrdiff_t cs)
{
    __asm__ __volatile__("movq $0, %%fs:(%0)" : : "r"(cs) : "memory");
}

/*
 *     id = the rseq field at `field`;
 *     if (id >= range->cpu_limit || pcpu_abi.marks[id] != PCPU_ABI_ACTIVE_RSEQ) goto failed;
 *     *(int64_t *)(ptr + id * range->stride) += n;      (the commit)
 */
PCPU_INLINE bool pcpu_rseq_add(ptrdiff_t field, void *ptr, int64_t n)
{
    __asm__ goto(PCPU_RSEQ_BEGIN
                 "movl %%fs:(%[field]), %%eax\n"
                 "cmpl %c[limit_offset](%[range]), %%eax\n"
                 "jae %l[failed]\n"
                 "cmpb %[active], (%[marks], %%rax)\n"
                 "jne %l[failed]\n"
                 "imulq %[stride], %%rax\n"
                 "addq %[n], (%[ptr], %%rax)\n"
                 PCPU_RSEQ_END("%l[failed]")
                 : : PCPU_RSEQ_ADD_OPERANDS, [n] "er"(n) : "rax", "cc", "memory" : failed);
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
                 "cmpq %[guarded], (%[guard])\n"
                 "jne %l[failed]\n"
                 "cmpq %[expected], (%[word])\n"
                 "jne %l[failed]\n"
                 "movq %[desired], (%[word])\n"
                 PCPU_RSEQ_END("%l[failed]")
                 : : PCPU_RSEQ_ID_OPERANDS, [word] "r"(word), [expected] "er"(expected),
                     [desired] "er"(desired), [guard] "r"(guard), [guarded] "er"(guarded)
                 : "rax", "cc", "memory" : failed);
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
                 "cmpq $0, %c[stopped_offset](%[stack])\n"
                 "jne %l[failed]\n"
                 "cmpq %[node], (%[stack])\n"
                 "jne %l[failed]\n"
                 "movq (%[node]), %%rax\n"
                 "movq %%rax, (%[stack])\n"
                 PCPU_RSEQ_END("%l[failed]")
                 : : PCPU_RSEQ_ID_OPERANDS, [stack] "r"(stack), [node] "r"(node),
                     [stopped_offset] "i"(PCPU_RSEQ_STACK_STOPPED)
                 : "rax", "cc", "memory" : failed);
    return true;
failed:
    return false;
}

/* clang-format on */

#endif
