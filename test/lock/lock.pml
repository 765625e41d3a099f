/*
 * The lock in each copy (include/pcpu/lock.h and lib/lock/lock.c), for CPU 0's copy. Two threads
 * start on CPU 0, and may move while they hold the lock. A third locks the copy from CPU 1.
 *
 * With REFUSAL the fence may fail. Each NO_ macro removes one thing that orders the threads.
 */
#define CPUS 2
#define WORDS 2
#include "store_buffer.pml"

#define STATE 0
#define DATA 1 /* what the lock protects */

#define FREE 0
#define HELD 1
#define CONTENDED 2
#define OPEN 4
#define OPEN_HELD 5

/* Only atomics write these, so their stores are never delayed. */
byte closers, sleepers;
bool refused, retired, fallback;

byte in_sequence; /* the thread whose sequence CPU 0 has not restarted, or 0 */
byte asleep;      /* a bit for each thread in the futex of STATE */
byte holders, uses;

#define ALL_DRAINED (DRAINED(0) && DRAINED(1))

inline futex_wait(value) {
    d_step { DRAINED(cpu); asleep = asleep | (memory[STATE] == value -> me : 0) }
}

inline wake_all() {
    d_step { DRAINED(cpu); asleep = 0 }
}

inline mutex_unlock() {
    d_step { DRAINED(cpu); seen = memory[STATE]; memory[STATE] = FREE }
    atomic {
        if
        :: seen == CONTENDED && (asleep & 1) -> asleep = asleep & ~1
        :: seen == CONTENDED && (asleep & 2) -> asleep = asleep & ~2
        :: seen == CONTENDED && (asleep & 4) -> asleep = asleep & ~4
        :: else
        fi;
        seen = 0
    }
}

inline unlock_open() {
#ifdef NO_RELEASE
    store(cpu, STATE, OPEN);
#else
    store_release(cpu, STATE, OPEN);
#endif
    if
    :: sleepers -> wake_all()
    :: else
    fi
}

/* The code's sleeps all end by themselves. Here only the first does, once the buffers are empty. */
inline await_open_unlock() {
    d_step { DRAINED(cpu); sleepers++ }
#ifndef NO_SHORT_SLEEP
    futex_wait(OPEN_HELD);
    d_step { ALL_DRAINED; asleep = asleep & ~me }
#endif
    futex_wait(OPEN_HELD);
    d_step { !(asleep & me); sleepers--; held = CONTENDED }
}

inline stop_sequences() {
    d_step { DRAINED(cpu); closers++; stopped = true }
    if
    :: d_step { cpu == 0 && DRAINED(0); in_sequence = 0 }
    :: cpu == 1 ->
        d_step {
#ifndef NO_BARRIER
            DRAINED(0);
#endif
#ifndef NO_RESTART
            in_sequence = 0;
#endif
            skip
        }
#ifdef REFUSAL
    :: cpu == 1 -> refused = true
#endif
    fi
}

proctype thread(byte me; bit cpu) {
    byte seen, held = HELD, data;
    bool stopped, taken;

    if
    :: d_step { cpu == 0; in_sequence = me }
#ifdef NO_ACQUIRE
        data = LOAD(0, DATA); /* The processor runs this load early. */
#endif
        if
        :: closers == 0 ->
            if
            :: LOAD(0, STATE) == OPEN ->
                if
                :: d_step {
                    in_sequence == me && HAS_ROOM(0);
                    buffer_store(0, STATE, OPEN_HELD, false);
                    in_sequence = 0
                   }
#ifdef NO_RECHECK
                    goto locked
#else
                    if
                    :: refused -> unlock_open()
#ifdef NO_ACQUIRE
                    :: else -> goto loaded
#else
                    :: else -> goto locked
#endif
                    fi
#endif
                :: in_sequence != me
                fi
            :: else
            fi
        :: else
        fi
    :: cpu == 1
    fi;

    /* lock_state() */
    do
    :: taken || refused -> break
    :: else ->
        seen = LOAD(cpu, STATE);
        if
        :: seen >= OPEN && !stopped -> stop_sequences()
        :: d_step {
            (seen == FREE || (seen == OPEN && stopped)) && DRAINED(cpu);
            taken = memory[STATE] == seen;
            memory[STATE] = (taken -> held : memory[STATE])
           }
        :: seen == OPEN_HELD && stopped -> await_open_unlock()
        :: atomic { (seen == HELD || seen == CONTENDED) && DRAINED(cpu) ->
            if
            :: memory[STATE] == seen -> memory[STATE] = CONTENDED; held = CONTENDED
            :: else -> seen = 0
            fi }
            if
            :: seen -> futex_wait(CONTENDED); !(asleep & me)
            :: else
            fi
        fi;
        seen = 0
    od;
    skip; /* A jump may not end at a d_step. */
    d_step { closers = closers - stopped; stopped = false }
    if
    :: !taken && held == CONTENDED -> wake_all()
    :: else
    fi;
    if
    :: taken && !refused -> goto locked
    :: taken && refused -> mutex_unlock()
    :: !taken
    fi;

    /* lock_fallback() */
#ifndef NO_GRACE
    membarrier(); /* Time does to the buffers what this does, and restarts no sequence. */
#endif
    d_step {
        DRAINED(cpu) && (retired || memory[STATE] == FREE || memory[STATE] == OPEN);
        retired = true
    }
    d_step { !fallback && DRAINED(cpu); fallback = true }

locked:
    atomic {
        data = LOAD(cpu, DATA);
loaded:
        holders++;
        assert(holders == 1 && data == uses);
        uses++;
        held = 0;
        taken = false
    }
    if
    :: d_step { cpu == 0 && DRAINED(0); cpu = 1 } /* A context switch is a fence. */
    :: skip
    fi;
    d_step { HAS_ROOM(cpu); buffer_store(cpu, DATA, data + 1, false); holders--; data = 0 }

    /* pcpu_unlock(). Any number of uses may have passed, so it may open the lock or not. */
    if
    :: d_step { fallback && DRAINED(cpu); fallback = false }
    :: !fallback && LOAD(cpu, STATE) == OPEN_HELD -> unlock_open()
    :: !fallback && LOAD(cpu, STATE) != OPEN_HELD -> mutex_unlock()
    :: d_step { !fallback && DRAINED(cpu) && memory[STATE] == HELD; memory[STATE] = OPEN }
    fi
}

init {
    atomic {
        if
        :: memory[STATE] = FREE
        :: memory[STATE] = OPEN
        fi;
        run thread(1, 0);
        run thread(2, 0);
        run thread(4, 1)
    }
}
