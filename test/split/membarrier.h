/* The three ways in which a split count settles where there is rseq. A TEST_LOOP() runs each. */
#ifndef TEST_SPLIT_MEMBARRIER_H
#define TEST_SPLIT_MEMBARRIER_H

#include "cpu/cpu.h"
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

#endif
