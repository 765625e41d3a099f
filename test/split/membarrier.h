/* The three ways in which a split count settles where there is rseq. A TEST_LOOP() runs each. */
#ifndef TEST_SPLIT_MEMBARRIER_H
#define TEST_SPLIT_MEMBARRIER_H

#include "split/split.h"
#include "support/support.h"
#include "system/restricted/confine.h"

#include <sys/syscall.h>

enum {
    MEMBARRIER_WORKS,
    MEMBARRIER_REFUSED_LATER,
    MEMBARRIER_REFUSED_AT_START,
    MEMBARRIER_CASES
};

/* Call it before any allocation or thread. A refusal at the start only clears one flag. */
static inline void set_membarrier(int how)
{
    if (how != MEMBARRIER_WORKS && !confine_call(SYS_membarrier, EPERM))
        test_skip("seccomp is not allowed");
    if (how == MEMBARRIER_REFUSED_AT_START)
        cpu_config.rseq_arrays = false;
}

/* Requires the traces of a split_settle() after `start_ns`. The fence itself leaves none. */
static inline void require_settled(const void *count, int how, uint64_t start_ns)
{
    const struct split_count *split = count;

    if (!cpu_config.rseq_arrays)
        require(load_relaxed((uint64_t *)split->counter) & SPLIT_CLOSED);
    else if (how == MEMBARRIER_REFUSED_LATER)
        require(now_ns() - start_ns >= 20000000);
}

#endif
