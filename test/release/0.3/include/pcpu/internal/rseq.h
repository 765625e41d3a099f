/*
 * The restartable sequences behind the inline operations.
 *
 * A caller reads its id, works out that id's copy, and enters a sequence. The sequence checks that
 * the id is still the thread's and ends in one store. It returns false, having stored nothing, if
 * the id changed, a comparison failed or the kernel interrupted it. The add, being the hottest,
 * does all that inside its sequence, and so reads the id once.
 *
 * The kernel moves an interrupted sequence to its abort handler before it delivers a signal. So all
 * code lies inside the caller's function, whose unwind information a profiler can then use.
 */
#ifndef PCPU_INTERNAL_RSEQ_H
#define PCPU_INTERNAL_RSEQ_H

#include <pcpu/internal/abi.h>

/*
 * The kernel reads the thread's last descriptor at its next preemption, and kills the process if
 * dlclose() has unmapped it. So each sequence withdraws its descriptor, at the cost of one store.
 * No compiler flag shows that this is needless: -fPIE and -fno-pic code can be linked into a shared
 * library too. Code that is never unloaded may say so by defining PCPU_NEVER_UNLOADED.
 */
#ifndef PCPU_NEVER_UNLOADED
#define PCPU_RSEQ_WITHDRAWS 1
#else
#define PCPU_RSEQ_WITHDRAWS 0
#endif

/* The offsets of fields in the kernel's struct rseq, and of `stopped` in struct pcpu_stack. */
#define PCPU_RSEQ_CPU_ID 4
#define PCPU_RSEQ_CS 8
#define PCPU_RSEQ_MM_CID 24
#define PCPU_RSEQ_STACK_STOPPED 8

/* Labels: 1 starts a sequence, 2 follows its commit, 3 is its descriptor, 4 its abort handler. */
#define PCPU_RSEQ_DESCRIPTOR            \
    ".pushsection __rseq_cs, \"aw?\"\n" \
    ".balign 32\n"                      \
    "3: .long 0, 0\n"                   \
    ".quad 1f, 2f - 1f, 4f\n"           \
    ".popsection\n"

/* None is an "m" operand, whose address GCC 12 may put in a register that the sequence clobbers. */
#define PCPU_RSEQ_ADD_OPERANDS                                                                \
    [cs] "r"(cs), [limit] "r"(limit), [marks] "r"(marks), [active] "i"(PCPU_ABI_ACTIVE_RSEQ), \
        [ptr] "r"(ptr), [stride] "r"(PCPU_CAST(size_t, pcpu_abi_range_of(ptr)->stride))

#define PCPU_RSEQ_COUNTER_OPERANDS                                              \
    [cs] "r"(cs), [field] "r"(pcpu_abi.cid_offset), [limit] "i"(PCPU_MAX_CPUS), \
        [copies] "r"(pcpu_abi_counter_copies), [counter] "r"(counter)

#if defined(__x86_64__) && defined(__LP64__)
#include <pcpu/internal/rseq_x86_64.h>
#elif defined(__aarch64__) && defined(__LP64__) && defined(__AARCH64EL__)
#include <pcpu/internal/rseq_aarch64.h>
#else
#include <pcpu/internal/rseq_none.h>
#endif

/* Passes on a sequence's result. `cs` is pcpu_abi.cs_offset. */
PCPU_INLINE bool pcpu_rseq_leave_at(ptrdiff_t cs, bool committed)
{
    if (PCPU_RSEQ_WITHDRAWS)
        pcpu_rseq_withdraw(cs);
    return committed;
}

PCPU_INLINE bool pcpu_rseq_leave(bool committed)
{
    return pcpu_rseq_leave_at(pcpu_abi.cs_offset, committed);
}

/* Where the thread's rseq area has the pool's kind of id. It holds if the pool admits any id. */
PCPU_INLINE ptrdiff_t pcpu_rseq_field(const void *ptr)
{
    return PCPU_LIKELY(pcpu_abi_range_of(ptr)->rseq_cpu_limit) ? pcpu_abi.cpu_offset
                                                               : pcpu_abi.cid_offset;
}

/* Whether a sequence may run on copy `id` of `ptr`. Never true in a process without rseq. */
PCPU_INLINE bool pcpu_rseq_admits(const void *ptr, uint32_t id)
{
    const struct pcpu_abi_range *range = pcpu_abi_range_of(ptr);

    pcpu_abi_expect_live(ptr);
    return PCPU_LIKELY(id < range->id_limit) &&
           PCPU_LIKELY(pcpu_abi_range_mark(range, id) == PCPU_ABI_ACTIVE_RSEQ);
}

PCPU_INLINE void *pcpu_rseq_copy(const void *ptr, uint32_t id)
{
    return pcpu_abi_copy(ptr, id, pcpu_abi_range_of(ptr)->stride);
}

#endif
