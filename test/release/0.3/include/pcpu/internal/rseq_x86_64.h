/* Restartable sequences for x86-64. Include <pcpu/internal/rseq.h>, which explains them. */
#ifndef PCPU_INTERNAL_RSEQ_X86_64_H
#define PCPU_INTERNAL_RSEQ_X86_64_H

#define PCPU_RSEQ_SUPPORTED 1

/* clang-format off */

/* Each instruction is written as {AT&T|Intel}, and the compiler picks the syntax of its -masm. */

/* glibc's signature, which the kernel requires just before an abort handler. */
#define PCPU_RSEQ_SIGNATURE ".long 0x53053053\n"

/*
 * Needs the operand `cs`, and a "jne" or "jae" to `failed` at label 6 within 127 bytes. Clobbers
 * rax.
 *
 * The signature and the handler are the 8-byte operand of a move whose result is not used, which
 * spares the fast path a jump over them. The handler clears the zero and carry flags, and goes to
 * label 6.
 */
#define PCPU_RSEQ_BEGIN                                            \
    PCPU_RSEQ_DESCRIPTOR                                           \
    ".byte 0x48, 0xb8\n"        /* movabsq $..., %rax */           \
    PCPU_RSEQ_SIGNATURE                                            \
    "4: .byte 0x0c, 1\n"        /* orb $1, %al */                  \
    ".byte 0xeb, 6f - 5f\n"     /* jmp 6f */                       \
    "5: {leaq 3b(%%rip), %%rax | lea rax, [rip + 3b]}\n"           \
    "{movq %%rax, %%fs:(%[cs]) | mov qword ptr fs:[%[cs]], rax}\n" \
    "1:\n"

#define PCPU_RSEQ_BEGIN_ON_ID                                              \
    PCPU_RSEQ_BEGIN                                                        \
    "{cmpl %[id], %%fs:(%[field]) | cmp dword ptr fs:[%[field]], %[id]}\n" \
    "6: jne %l[failed]\n"

#define PCPU_RSEQ_ID_OPERANDS [cs] "r"(pcpu_abi.cs_offset), [field] "r"(field), [id] "r"(id)

PCPU_INLINE uint32_t pcpu_rseq_id(ptrdiff_t field)
{
    uint32_t id;

    __asm__ __volatile__("{movl %%fs:(%1), %0 | mov %0, dword ptr fs:[%1]}"
                         : "=r"(id) : "r"(field));
    return id;
}

PCPU_INLINE void pcpu_rseq_withdraw(ptrdiff_t cs)
{
    __asm__ __volatile__("{movq $0, %%fs:(%0) | mov qword ptr fs:[%0], 0}"
                         : : "r"(cs) : "memory");
}

/* The add, with the id at an address from the thread pointer, which is given in both syntaxes. */
#define PCPU_RSEQ_ADD(att, intel)                                                         \
    PCPU_RSEQ_BEGIN                                                                       \
    "{movl %%fs:" att ", %%eax             | mov eax, dword ptr fs:" intel "}\n"          \
    "{cmpl %[limit], %%eax                 | cmp eax, %[limit]}\n"                        \
    "jae %l[failed]\n"                                                                    \
    "{cmpb %[active], (%[marks], %%rax)    | cmp byte ptr [%[marks] + rax], %[active]}\n" \
    "6: jne %l[failed]\n"                                                                 \
    "{imulq %[stride], %%rax               | imul rax, %[stride]}\n"                      \
    "{addq %[n], (%[ptr], %%rax)           | add qword ptr [%[ptr] + rax], %[n]}\n"       \
    "2:\n"

/*
 *     id = the thread's concurrency id or its CPU;
 *     if (id >= limit || marks[id] != PCPU_ABI_ACTIVE_RSEQ) goto failed;
 *     *(int64_t *)(ptr + id * range->stride) += n;      (the commit)
 */
PCPU_INLINE bool pcpu_rseq_add(ptrdiff_t cs, bool by_cid, uint32_t limit,
                               const uint8_t *marks, void *ptr, int64_t n)
{
    if (by_cid)
        __asm__ goto(PCPU_RSEQ_ADD("(%[field])", "[%[field]]")
                     : : PCPU_RSEQ_ADD_OPERANDS, [n] "er"(n), [field] "r"(pcpu_abi.cid_offset)
                     : "rax", "cc", "memory" : failed);
    else
        __asm__ goto(PCPU_RSEQ_ADD("%c[from_cs](%[cs])", "[%[cs] + %c[from_cs]]")
                     : : PCPU_RSEQ_ADD_OPERANDS, [n] "er"(n),
                         [from_cs] "i"(PCPU_RSEQ_CPU_ID - PCPU_RSEQ_CS)
                     : "rax", "cc", "memory" : failed);
    return true;
failed:
    return false;
}

/*
 *     id = the thread's concurrency id;
 *     if (id >= PCPU_MAX_CPUS || !pcpu_abi_counter_copies[id]) goto failed;
 *     ((int64_t *)counter)[pcpu_abi_counter_copies[id] - 1] += n;      (the commit)
 */
PCPU_INLINE bool pcpu_rseq_counter_add(ptrdiff_t cs, void *counter, int64_t n)
{
    __asm__ goto(PCPU_RSEQ_BEGIN
                 "{movl %%fs:(%[field]), %%eax       | mov eax, dword ptr fs:[%[field]]}\n"
                 "{cmpl %[limit], %%eax              | cmp eax, %[limit]}\n"
                 "6: jae %l[failed]\n"
                 "{movl (%[copies], %%rax, 4), %%eax | mov eax, dword ptr [%[copies] + rax * 4]}\n"
                 "{testl %%eax, %%eax                | test eax, eax}\n"
                 "jz %l[failed]\n"
                 "{addq %[n], -8(%[counter], %%rax, 8) |"
                 " add qword ptr [%[counter] + rax * 8 - 8], %[n]}\n"
                 "2:\n"
                 : : PCPU_RSEQ_COUNTER_OPERANDS, [n] "er"(n)
                 : "rax", "cc", "memory" : failed);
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
                 "{cmpq %[guarded], (%[guard])    | cmp qword ptr [%[guard]], %[guarded]}\n"
                 "jne %l[failed]\n"
                 "{cmpq %[expected], (%[word])    | cmp qword ptr [%[word]], %[expected]}\n"
                 "jne %l[failed]\n"
                 "{movq %[desired], (%[word])     | mov qword ptr [%[word]], %[desired]}\n"
                 "2:\n"
                 : : PCPU_RSEQ_ID_OPERANDS, [word] "r"(word), [expected] "er"(expected),
                     [desired] "er"(desired), [guard] "r"(guard), [guarded] "er"(guarded)
                 : "rax", "cc", "memory" : failed);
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
                 "{cmpl %[expected], (%[word])    | cmp dword ptr [%[word]], %[expected]}\n"
                 "jne %l[failed]\n"
                 "{movl %[desired], (%[word])     | mov dword ptr [%[word]], %[desired]}\n"
                 "2:\n"
                 : : PCPU_RSEQ_ID_OPERANDS, [word] "r"(word), [expected] "r"(expected),
                     [desired] "r"(desired)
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
                 "{cmpq $0, %c[stopped](%[stack]) | cmp qword ptr [%[stack] + %c[stopped]], 0}\n"
                 "jne %l[failed]\n"
                 "{cmpq %[node], (%[stack])       | cmp qword ptr [%[stack]], %[node]}\n"
                 "jne %l[failed]\n"
                 "{movq (%[node]), %%rax          | mov rax, qword ptr [%[node]]}\n"
                 "{movq %%rax, (%[stack])         | mov qword ptr [%[stack]], rax}\n"
                 "2:\n"
                 : : PCPU_RSEQ_ID_OPERANDS, [stack] "r"(stack), [node] "r"(node),
                     [stopped] "i"(PCPU_RSEQ_STACK_STOPPED)
                 : "rax", "cc", "memory" : failed);
    return true;
failed:
    return false;
}

/* clang-format on */

#endif
