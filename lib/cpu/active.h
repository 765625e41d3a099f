/*
 * Active CPUs: those whose copies a program may have touched. A set of them only grows. The process
 * has one for all that is indexed by CPU. A pool with another index has its own, and the library
 * calls those ids CPUs too.
 *
 * A byte for each CPU answers "is it active?". A table answers "which is next?", so that a walk
 * costs one load for each active CPU however many are configured. An activation updates the table,
 * then sets the byte, and only then may the CPU's copy be touched.
 */
#ifndef PCPU_CPU_ACTIVE_H
#define PCPU_CPU_ACTIVE_H

#include "base/base.h"

#include <pcpu/internal/abi.h>

/* The mark of a *diverted* CPU: it is active, but inline operations on it call the library. */
#define MARK_DIVERTED (PCPU_ABI_ACTIVE_RSEQ + 1)

/* It starts zeroed, and CPU 0 is activated before any other use. */
struct active_set {
    uint8_t marks[PCPU_MAX_CPUS]; /* Inline code reads these through struct pcpu_abi_range. */
    unsigned first_inactive;      /* Every CPU below this one is active. It may lag behind. */
    const uint64_t *source;       /* Unless it is NULL, a bitmap that cpu_refresh() copies. */
    /* For every CPU, the lowest active one above it XOR PCPU_MAX_CPUS, so that 0 reads as none. */
    uint16_t next[PCPU_MAX_CPUS];
};

/* The process's set. pcpu_abi.marks repeats its marks, and may lag behind them. */
HIDDEN extern struct active_set active_cpus;

/*
 * The set for memory that forked processes share: every CPU that any of them has activated since
 * the first call. A CPU enters it before it enters pcpu_abi.marks. It is mapped by the first call,
 * for good, and is never passed to cpu_activate(). NULL with ENOMEM.
 */
struct active_set *cpu_shared_set(void);

/* Adds to a set the CPUs below `limit` that its `source` has gained. Async-signal-safe. */
void cpu_refresh(struct active_set *set, unsigned limit);

/* Lock-free and async-signal-safe. Ends in a full fence, unless `cpu` was active already. */
void cpu_activate(struct active_set *set, unsigned cpu);

/*
 * Activates id 0 of a pool's own set. With `user_ids`, every id that becomes active is marked as
 * diverted, so that inline accessors serve it and inline operations call the library.
 */
void cpu_start_set(struct active_set *set, bool user_ids);

static inline bool cpu_set_has_user_ids(const struct active_set *set)
{
    return load_relaxed(&set->marks[0]) == MARK_DIVERTED;
}

/* Activates `cpu`, and for good makes inline operations on its copies call the library. */
void cpu_divert_to_library(unsigned cpu);

static inline bool cpu_is_active(const struct active_set *set, unsigned cpu)
{
    return __atomic_load_n(&set->marks[cpu], __ATOMIC_ACQUIRE) != PCPU_ABI_INACTIVE;
}

/* Every CPU below the result is active. It may be too low for a moment after an activation. */
static inline unsigned cpu_first_inactive(const struct active_set *set)
{
    return __atomic_load_n(&set->first_inactive, __ATOMIC_ACQUIRE);
}

/* The next active CPU above `cpu`, or a number above every CPU. */
static inline unsigned cpu_next_active(const struct active_set *set, unsigned cpu)
{
    return load_relaxed(&set->next[cpu]) ^ (unsigned)PCPU_MAX_CPUS;
}

#define cpu_for_each_active(cpu, set, limit) \
    for (unsigned(cpu) = 0; (cpu) < (limit); (cpu) = cpu_next_active((set), (cpu)))

static inline unsigned cpu_count_active(const struct active_set *set, unsigned limit)
{
    unsigned count = 0;

    cpu_for_each_active(cpu, set, limit)
        count++;
    return count;
}

/* Orders earlier stores before later loads. ThreadSanitizer has no model of a bare fence. */
static inline void cpu_fence(void)
{
#if defined(__SANITIZE_THREAD__)
    int word = 0;

    __atomic_fetch_add(&word, 0, __ATOMIC_SEQ_CST);
#else
    __atomic_thread_fence(__ATOMIC_SEQ_CST);
#endif
}

/* The same after an atomic read-modify-write, which on x86-64 is a full fence already. */
static inline void cpu_fence_after_atomic(void)
{
#if defined(__x86_64__)
    __atomic_signal_fence(__ATOMIC_SEQ_CST);
#else
    cpu_fence();
#endif
}

/* Unless it is NULL, cpu_activate() calls this for each new CPU but 0. A memory checker sets it. */
HIDDEN extern void (*cpu_activation_hook)(void);

#endif
