/*
 * lib/split/split.me, for the models of the read-write lock and the reference count. A thread has a
 * CPU and a copy to itself, and is not preempted: it only stalls, for any time.
 *
 * By default an add is a sequence, and the rseq fence restarts it. With ATOMIC it is an atomic. With
 * GRACE the fence is refused, and a grace period drains the buffers but restarts nothing.
 *
 * NO_MEMBARRIER leaves out the draining, NO_RESTART the restart, and NO_MARK the atomics' flag.
 */
#define CPUS 3
#define WORDS 4 /* a copy for each CPU, and DATA */
#define DATA 3
#include "store_buffer.pml"

#define BIAS 8 /* A word is unsigned, so a copy holds its count plus this. */

/* The shared word. Only atomics change it. */
bool closed;
short shared_count;

hidden byte sum_to_store;
bool marked[CPUS];      /* SPLIT_CLOSED in a copy */
bool in_sequence[CPUS]; /* past the guard, and not restarted */

inline split_init() {
    d_step { memory[0] = BIAS; memory[1] = BIAS; memory[2] = BIAS }
}

inline split_add(me, n, added) {
    if
    :: atomic { closed -> added = false }
#ifdef ATOMIC
    :: !closed ->
        d_step { DRAINED(me) -> added = !marked[me]; memory[me] = memory[me] + added * (n) }
#else
    :: d_step { !closed -> in_sequence[me] = true };
        if
        :: d_step {
            in_sequence[me] && HAS_ROOM(me) ->
            sum_to_store = LOAD(me, me) + n;
            buffer_store(me, me, sum_to_store, false);
            in_sequence[me] = false;
            added = true
           }
        :: d_step { !in_sequence[me] -> added = false }
        fi
#endif
    fi
}

inline settle_cpu(me) {
#if defined(ATOMIC) && !defined(NO_MARK)
    marked[me] = true
#elif defined(ATOMIC)
    skip
#elif defined(NO_MEMBARRIER) && defined(GRACE)
    skip
#elif defined(NO_MEMBARRIER)
    in_sequence[me] = false
#elif defined(GRACE) || defined(NO_RESTART)
    fence(me)
#else
    d_step { DRAINED(me) -> in_sequence[me] = false }
#endif
}

inline split_settle() {
    settle_cpu(0);
    settle_cpu(1);
    settle_cpu(2)
}

/* Adds the copies to `total`, one at a time. */
inline split_sum(me, total) {
    total = total + LOAD(me, 0) - BIAS;
    total = total + LOAD(me, 1) - BIAS;
    total = total + LOAD(me, 2) - BIAS
}
