/* The parts of cpu_current(), inline, since a call costs nearly as much as an atomic add. */
#ifndef PCPU_CPU_GETCPU_H
#define PCPU_CPU_GETCPU_H

#include "base/base.h"

#include <pcpu/internal/rseq.h>
#include <sched.h>

/* glibc 2.35 registers an area for every thread. Other C libraries leave these undefined. */
__attribute__((weak, visibility("default"))) extern const ptrdiff_t __rseq_offset;
__attribute__((weak, visibility("default"))) extern const unsigned __rseq_size;

/* The CPU in the C library's rseq area, which PCPU_RSEQ=0 leaves registered. Negative if none. */
ALWAYS_INLINE int getcpu_from_area(void)
{
    if (!PCPU_RSEQ_SUPPORTED || !&__rseq_size || !__rseq_size)
        return -1;
    return (int)pcpu_rseq_id(__rseq_offset + PCPU_RSEQ_CPU_ID);
}

/* Where errno lies from the thread pointer, which is the same in every thread. 0 until known. */
HIDDEN extern ptrdiff_t getcpu_errno_offset;

/* Reads errno without the call that finds its address. */
ALWAYS_INLINE int getcpu_read_errno(void)
{
    ptrdiff_t offset = load_relaxed(&getcpu_errno_offset);

    return likely(offset) ? (int)pcpu_rseq_id(offset) : errno;
}

/* Keeps errno. Gives CPU 0 if the system call is refused. */
ALWAYS_INLINE unsigned getcpu_by_call(void)
{
    int saved = getcpu_read_errno(), cpu = sched_getcpu();

    if (likely(cpu >= 0))
        return (unsigned)cpu;
    errno = saved;
    return 0;
}

#endif
