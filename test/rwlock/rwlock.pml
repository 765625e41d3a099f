/*
 * lib/rwlock/rwlock.me, with two readers and a writer that locks twice. Waits are polls. The first
 * reader stores to DATA under its lock, as one that updates a metric does.
 *
 * NO_RECHECK leaves out the reader's look after its add, and NO_RELEASE the order of a write unlock.
 */
#include "../split/split.pml"

bool phase, writing;
byte waiting, reading;
byte latest; /* what was last stored to DATA */

inline leave(me, added) {
    split_add(me, -1, added);
    if
    :: !added -> d_step { DRAINED(me) -> shared_count-- }
    :: else
    fi
}

proctype reader(byte me) {
    bool added, seen;

    split_add(me, 1, added);
    if
#ifdef NO_RECHECK
    :: added -> goto hold
#else
    :: added && !closed -> goto hold
    :: added && closed -> leave(me, added)
#endif
    :: !added
    fi;
    if
    :: d_step { DRAINED(me) && !closed -> shared_count++ }
    :: d_step { DRAINED(me) && closed -> waiting++; seen = phase };
        phase != seen
    fi;
hold:
    atomic { reading++; assert(!writing && (me != 1 || LOAD(me, DATA) == latest)); seen = false }
    if
    :: d_step { me == 1 && HAS_ROOM(me) -> latest++; buffer_store(me, DATA, latest, false); reading-- }
    :: d_step { me != 1 -> reading-- }
    fi;
    leave(me, added)
}

proctype writer() {
    short total;
    byte round;

    for (round : 1 .. 2) {
        d_step { DRAINED(0) -> closed = true }
        split_settle();
        do
        :: total = shared_count;
            split_sum(0, total);
            assert(total >= 0);
            if
            :: total == 0 -> break
            :: else ->
                /* It sleeps until the sum may be zero. A reader that is lost leaves it here. */
                d_step { shared_count + memory[0] + memory[1] + memory[2] <= 3 * BIAS -> total = 0 }
            fi
        od;
        atomic { writing = true; assert(!reading && LOAD(0, DATA) == latest) }
        d_step { HAS_ROOM(0) -> latest++; buffer_store(0, DATA, latest, false); writing = false }
#ifndef NO_RELEASE
        fence(0);
#endif
#ifdef ATOMIC
        marked[1] = false;
        marked[2] = false;
#endif
        d_step { shared_count = shared_count + waiting; waiting = 0; closed = false; phase = !phase }
    }
}

init {
    atomic { split_init(); run reader(1); run reader(2); run writer() }
}
