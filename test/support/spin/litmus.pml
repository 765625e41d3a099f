/* Checks store_buffer.pml itself: a release and a membarrier are both needed here, and are enough. */
#define CPUS 2
#define WORDS 3
#include "store_buffer.pml"

#define DATA 2
byte missed; /* the threads that did not see the other's flag */

active proctype fast_side() {
    store(0, DATA, 1);
#ifdef NO_RELEASE
    store(0, 0, 1);
#else
    store_release(0, 0, 1);
#endif
    d_step { missed = missed + (LOAD(0, 1) == 0); assert(missed < 2) }
}

active proctype slow_side() {
    store(1, 1, 1);
    fence(1);
#ifndef NO_MEMBARRIER
    membarrier();
#endif
    if
    :: d_step { LOAD(1, 0) == 0 -> missed++; assert(missed < 2) }
    :: LOAD(1, 0) == 1 -> assert(LOAD(1, DATA) == 1)
    fi
}
