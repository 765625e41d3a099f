/* CPUs: how many there are, which one is calling, and which are active. */
#ifndef PCPU_CPU_H
#define PCPU_CPU_H

#include <pcpu/internal/abi.h>

PCPU_BEGIN_DECLS

/* One more than the highest CPU number that this machine can ever have. */
PCPU_API int pcpu_nr_cpus(void);

/* The CPU that the caller ran on a moment ago. Async-signal-safe. */
PCPU_API int pcpu_this_cpu(void);

/*
 * The caller's concurrency id: unique among the process's running threads, and below
 * pcpu_nr_cpus(). Expect as many ids as the lesser of the process's threads, idle ones included,
 * and its allowed CPUs. The CPU number where the kernel has no ids. Async-signal-safe.
 */
PCPU_API int pcpu_this_cid(void);

/*
 * Marks `cpu` active, for good and for every pool that is indexed by CPU. Call it before touching
 * `ptr + cpu * stride` by your own arithmetic; the accessors do it for you. Aborts unless
 * 0 <= cpu < PCPU_MAX_CPUS. Async-signal-safe.
 */
PCPU_API void pcpu_activate(int cpu);

enum pcpu_path {
    PCPU_PATH_RSEQ = 1 << 0,         /* operations use rseq; otherwise atomics */
    PCPU_PATH_RSEQ_ARRAYS = 1 << 1,  /* per-CPU arrays use rseq; otherwise a try-lock */
    PCPU_PATH_CID = 1 << 2,          /* the kernel gives concurrency ids */
    PCPU_PATH_PAGEMAP_SCAN = 1 << 3, /* the pagemap is read by the PAGEMAP_SCAN ioctl */
    PCPU_PATH_PAGEMAP_READ = 1 << 4, /* ... from /proc/self/pagemap; with neither, there is none */
    PCPU_PATH_VECTOR_SCAN = 1 << 5,  /* hints are scanned with SSE2 or NEON */
};

/* The paths that this process is using now, as a mask of enum pcpu_path. */
PCPU_API unsigned pcpu_paths(void);

PCPU_END_DECLS

#endif
