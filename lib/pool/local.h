/* The start of every slow operation on the calling CPU's copy. */
#ifndef PCPU_POOL_LOCAL_H
#define PCPU_POOL_LOCAL_H

#include "cpu/cpu.h"
#include "os/report.h"

#include <pcpu/internal/rseq.h>
#include <pcpu/object.h>

/* The caller's copy, activated. A process with rseq must then use a sequence, never an atomic. */
static inline void *local_copy(const void *ptr, bool by_cid)
{
    if (unlikely(cpu_thread_left_rseq()))
        report_fault(NULL, "operation by a thread without rseq (set PCPU_RSEQ=0)", ptr);
    return pcpu_abi_ptr(ptr, (int)(by_cid ? cpu_current_cid() : cpu_current()));
}

#endif
