/* Restartable sequences for x86-64. Include <pcpu/internal/rseq.h>, which explains them. */
#ifndef PCPU_INTERNAL_RSEQ_X86_64_H
#define PCPU_INTERNAL_RSEQ_X86_64_H

#define PCPU_RSEQ_SUPPORTED 1

/* clang-format off */

/* Needs the operand `cs`. Clobbers rax. */
#define PCPU_RSEQ_BEGIN                   \
    PCPU_RSEQ_DESCRIPTOR                  \
    "leaq 3b(%%rip), %%rax\n"             \
    "movq %%rax, %%fs:(%[cs])\n"          \
    "1:\n"

/* The handler follows glibc's signature, which is the operand of an undefined instruction. */
#define PCPU_RSEQ_END(on_abort)                \
    "2:\n"                                     \
    ".pushsection __rseq_failure, \"ax?\"\n"   \
    ".byte 0x0f, 0xb9, 0x3d\n"                 \
    ".long 0x53053053\n"                       \
    "4: jmp " on_abort "\n"                    \
    ".popsection\n"

#define PCPU_RSEQ_BEGIN_ON_ID             \
    PCPU_RSEQ_BEGIN                       \
    "cmpl %[id], %%fs:(%[field])\n"       \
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

/* Adds `n` to the copy of `ptr` for the id in `field`, if pcpu_rseq_admits() would. */
PCPU_INLINE bool pcpu_rseq_add(ptrdiff_t field, void *ptr, int64_t n)
{
    __asm__ goto(PCPU_RSEQ_BEGIN
                 "movl %%fs:(%[field]), %%eax\n"
                 "cmpl 4(%[range]), %%eax\n"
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

/* *word = desired, if *word == expected and *guard == guarded */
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

/* stack[0] = *node, if stack[0] == node and stack[1] == 0 */
PCPU_INLINE bool pcpu_rseq_unlink(ptrdiff_t field, uint32_t id, void *stack, const void *node)
{
    __asm__ goto(PCPU_RSEQ_BEGIN_ON_ID
                 "cmpq $0, 8(%[stack])\n"
                 "jne %l[failed]\n"
                 "cmpq %[node], (%[stack])\n"
                 "jne %l[failed]\n"
                 "movq (%[node]), %%rax\n"
                 "movq %%rax, (%[stack])\n"
                 PCPU_RSEQ_END("%l[failed]")
                 : : PCPU_RSEQ_ID_OPERANDS, [stack] "r"(stack), [node] "r"(node)
                 : "rax", "cc", "memory" : failed);
    return true;
failed:
    return false;
}

/* clang-format on */

#endif
