/*
 * Active CPUs: those whose copies a program may have touched. The set only grows.
 *
 * A byte for each CPU answers "is it active?". A table answers "which is next?", so that a walk
 * costs one load for each active CPU however many are configured. An activation updates the table,
 * then sets the byte, and only then may the CPU's copy be touched.
 */
#ifndef PCPU_CPU_ACTIVE_H
#define PCPU_CPU_ACTIVE_H

#include "base/base.h"

#include <pcpu/internal/abi.h>

/* For every CPU, the lowest active one above it XOR PCPU_MAX_CPUS, so that 0 reads as none. */
HIDDEN extern uint16_t cpu_next_table[PCPU_MAX_CPUS];

/* Every CPU below this one is active. It may lag behind. */
HIDDEN extern unsigned cpu_first_inactive;

/* Lock-free and async-signal-safe. Ends in a full fence, unless `cpu` was active already. */
void cpu_activate(unsigned cpu);

static inline bool cpu_is_active(unsigned cpu)
{
    return pcpu_abi_mark(cpu) != PCPU_ABI_INACTIVE;
}

/* It may be false for a moment after the last of them has become active. */
static inline bool cpu_all_are_active(unsigned limit)
{
    return __atomic_load_n(&cpu_first_inactive, __ATOMIC_ACQUIRE) >= limit;
}

/* The next active CPU above `cpu`, or a number above every CPU. */
static inline unsigned cpu_next_active(unsigned cpu)
{
    return load_relaxed(&cpu_next_table[cpu]) ^ (unsigned)PCPU_MAX_CPUS;
}

#define cpu_for_each_active(cpu, limit) \
    for (unsigned(cpu) = 0; (cpu) < (limit); (cpu) = cpu_next_active(cpu))

static inline unsigned cpu_count_active(unsigned limit)
{
    unsigned count = 0;

    cpu_for_each_active(cpu, limit)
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

#endif
