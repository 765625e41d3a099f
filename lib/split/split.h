/*
 * A split count lies partly in the copies of a counter and partly in one shared word. The
 * read-write lock counts its readers in one, and the reference count its references.
 *
 * While the count is *open*, an add goes to the caller's copy. Once it is *closed*, such an add
 * fails, and the caller uses the shared word. An add touches no memory after its commit, so it may
 * be the one that lets another thread free the count.
 *
 * With rseq, an add is a sequence that commits only after it has seen the count open. To
 * *settle* a closed count is to run the rseq fence, after which no copy changes. Without rseq or
 * without the fence, an add is an atomic, and settling sets SPLIT_CLOSED in each copy, which fails
 * the atomic.
 *
 * If the fence is refused only later, settling waits for the grace period of os/sync.h. That makes
 * every committed add visible, but restarts nothing. So a sequence on a stalled CPU that has seen
 * the count open may still commit: a *late add*. The thread that made it finds the count closed if
 * it looks afterwards. Each user of this header has to be safe against late adds.
 */
#ifndef PCPU_SPLIT_SPLIT_H
#define PCPU_SPLIT_SPLIT_H

#include "cpu/cpu.h"

#include <pcpu/ops.h>

/* Every word has its count in the high half. The shared word's bits 1 to 31 are the user's. */
#define SPLIT_ONE ((uint64_t)1 << 32)
#define SPLIT_CLOSED ((uint64_t)1)

struct split_count {
    uint64_t shared;
    struct pcpu_counter *counter;
};

/*
 * Allocates a struct of at most a cache line that starts with an open count of zero. The rest is
 * zeroed. NULL with ENOMEM.
 */
void *split_create(void);
void split_destroy(struct split_count *count);

static inline uint64_t split_load(const struct split_count *count)
{
    return __atomic_load_n(&count->shared, __ATOMIC_SEQ_CST);
}

/* Changes the shared word if it holds *seen. Otherwise updates *seen. */
static inline bool split_replace(struct split_count *count, uint64_t *seen, uint64_t desired)
{
    return __atomic_compare_exchange_n(&count->shared, seen, desired, false, __ATOMIC_SEQ_CST,
                                       __ATOMIC_SEQ_CST);
}

/* One attempt at split_add(), which never succeeds without rseq or under ThreadSanitizer. */
#if defined(__x86_64__) && PCPU_RSEQ_SUPPORTED
/* It is pcpu_rseq_counter_add() with a test of SPLIT_CLOSED, and beats the general one below. */
ALWAYS_INLINE bool split_try_add(struct split_count *count, uint64_t n)
{
    struct pcpu_counter *counter = count->counter;
    ptrdiff_t cs = pcpu_abi.cs_offset;

    if (unlikely(!cpu_config.rseq_arrays))
        return false;
    /* clang-format off */
    __asm__ goto(PCPU_RSEQ_BEGIN
                 "movl %%fs:(%[field]), %%eax\n"
                 "cmpl %[limit], %%eax\n"
                 "6: jae %l[failed]\n"
                 "movl (%[copies], %%rax, 4), %%eax\n"
                 "testl %%eax, %%eax\n"
                 "jz %l[failed]\n"
                 "testb %[closed], (%[shared])\n"
                 "jnz %l[failed]\n"
                 "addq %[n], -8(%[counter], %%rax, 8)\n"
                 "2:\n"
                 : : PCPU_RSEQ_COUNTER_OPERANDS, [n] "r"(n), [shared] "r"(&count->shared),
                     [closed] "i"(SPLIT_CLOSED)
                 : "rax", "cc", "memory" : failed);
    /* clang-format on */
    return true;
failed:
    return false;
}
#else
ALWAYS_INLINE bool split_try_add(struct split_count *count, uint64_t n)
{
    ptrdiff_t field = cpu_config.cid_offset;
    uint64_t shared = load_relaxed(&count->shared), seen, *copy;
    uint32_t id, entry;

    if (unlikely(!cpu_config.rseq_arrays) || unlikely(shared & SPLIT_CLOSED))
        return false;
    id = pcpu_rseq_id(field);
    entry = likely(id < PCPU_MAX_CPUS) ? load_relaxed(&pcpu_abi_counter_copies[id]) : 0;
    if (unlikely(!entry))
        return false;
    copy = (uint64_t *)count->counter + entry - 1;
    seen = load_relaxed(copy);
    return pcpu_rseq_leave(pcpu_rseq_store_if(field, id, copy, (int64_t)seen, (int64_t)(seen + n),
                                              &count->shared, (int64_t)shared));
}
#endif

/* Adds a multiple of SPLIT_ONE to the caller's copy. False, with no change, if it is closed. */
bool split_add(struct split_count *count, uint64_t n);

/*
 * The caller has set SPLIT_CLOSED in the shared word. On return it sees every add to a copy but the
 * late ones, and all that a thread did before its add. Keeps errno.
 */
void split_settle(struct split_count *count);

/* Undoes split_settle(). The caller then clears SPLIT_CLOSED in the shared word. */
void split_unsettle(struct split_count *count);

/*
 * The value of a closed count. The caller has just read `shared` with split_load(). Until the count
 * has settled this may miss adds, but never one whose matching subtraction it counts.
 */
int32_t split_total(const struct split_count *count, uint64_t shared);

#endif
