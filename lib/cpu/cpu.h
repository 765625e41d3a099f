/* The process's CPUs, which of them the caller is on, and the choice between rseq and atomics. */
#ifndef PCPU_CPU_CPU_H
#define PCPU_CPU_CPU_H

#include "os/vdso.h"

#include <pcpu/cpu.h>
#include <pcpu/internal/rseq.h>

struct cpu_config {
    unsigned count;   /* One more than the highest possible CPU. */
    bool rseq;        /* Operations use rseq. */
    bool rseq_arrays; /* Per-CPU arrays use rseq too, which needs the rseq fence. */
    bool cid;         /* The kernel keeps a concurrency id. */
    /* Where the thread's rseq area has that id, or else the CPU. The one in pcpu_abi may change. */
    ptrdiff_t cid_offset;
};

/* Fixed by cpu_init(). */
HIDDEN extern struct cpu_config cpu_config;

/* Sets up this layer and the one below, once. Keeps errno. */
void cpu_init(void);

/* The caller's CPU, and its concurrency id. Both are below cpu_config.count on a sane kernel. */
unsigned cpu_current(void);
unsigned cpu_current_cid(void);

/*
 * Whether the process uses rseq, and the caller has no registration: it is a borrower (borrow.h),
 * or it or the thread that made it has unregistered.
 */
bool cpu_thread_left_rseq(void);

/* glibc 2.35 registers an area for every thread. Other C libraries leave these undefined. */
__attribute__((weak, visibility("default"))) extern const ptrdiff_t __rseq_offset;
__attribute__((weak, visibility("default"))) extern const unsigned __rseq_size;

static inline char *thread_pointer(void)
{
#if !PCPU_RSEQ_SUPPORTED
    return NULL;
#elif defined(__x86_64__)
    char *pointer;

    __asm__("movq %%fs:0, %0" : "=r"(pointer)); /* The builtin needs GCC 11. */
    return pointer;
#else
    return __builtin_thread_pointer();
#endif
}

/*
 * The CPU in the C library's rseq area, which PCPU_RSEQ=0 leaves registered. Negative if none. It
 * is inline, since a call costs nearly as much as an atomic add.
 */
ALWAYS_INLINE int getcpu_from_area(void)
{
    if (!PCPU_RSEQ_SUPPORTED || !&__rseq_size || !__rseq_size)
        return -1;
    return (int)pcpu_rseq_id(__rseq_offset + PCPU_RSEQ_CPU_ID);
}

struct recent_cpu {
    uint32_t cpu;
    uint32_t uses_left;
};

HIDDEN extern THREAD_LOCAL struct recent_cpu recent_cpu;

/* Asks the kernel again. */
unsigned cpu_refresh_recent(void);

/*
 * A CPU that the caller ran on lately, for counters and arrays, which are correct on any id.
 *
 * Without rseq, asking for the CPU costs more than the operation that needs it, and on AArch64 it
 * is a system call. So each thread keeps the answer for many uses. A signal handler may interrupt
 * any step here, and at worst causes an early or a late refresh.
 */
ALWAYS_INLINE unsigned cpu_recent(void)
{
    uint32_t uses_left = load_relaxed(&recent_cpu.uses_left);

    if (unlikely(!uses_left))
        return cpu_refresh_recent();
    store_relaxed(&recent_cpu.uses_left, uses_left - 1);
    return load_relaxed(&recent_cpu.cpu);
}

/* For a caller that has met another thread on its id, which suggests that one of them has moved. */
static inline void cpu_forget_recent(void)
{
    store_relaxed(&recent_cpu.uses_left, 0);
}

#endif
