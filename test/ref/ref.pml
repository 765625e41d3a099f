/*
 * lib/ref/ref.me, with a killer, a holder that gets a second reference, and a thread that tries to
 * get one. The release must come at most once, after every holder's store to DATA. It must come at
 * all unless the fence is refused.
 *
 * NO_RACES leaves out the try's change of the shared word.
 */
#include "../split/split.pml"

bool released;
byte races;
byte held = 2; /* the references that threads have, and have not begun to put */
byte finished;

inline put(me) {
    held--;
    split_add(me, -1, added);
    do
    :: added -> break
    :: else ->
        d_step { seen_count = shared_count; seen_races = races; total = seen_count }
        split_sum(me, total);
        d_step {
            DRAINED(me) ->
            assert(total >= 1 && !released);
            added = shared_count == seen_count && races == seen_races;
            if
            :: added ->
                shared_count--;
                released = total == 1;
                assert(!released || (held == 0 && memory[DATA] == 1))
            :: else
            fi;
            seen_count = 0; seen_races = 0; total = 0
        }
    od
}

#define LOCALS bool added; byte seen_races; short seen_count, total

proctype killer() {
    LOCALS;

    closed = true;
    split_settle();
    put(0);
    finished++
}

proctype holder() {
    LOCALS;

    split_add(1, 1, added);
    if
    :: !added -> d_step { DRAINED(1) -> shared_count++; held++ }
    :: else -> held++
    fi;
    put(1);
    store(1, DATA, 1);
    put(1);
    finished++
}

proctype trier() {
    LOCALS;

    split_add(2, 1, added);
    if
#ifdef NO_RACES
    :: d_step { added && closed -> added = !released; held = held + added }
#else
    :: d_step { added && closed && DRAINED(2) -> races++; added = !released; held = held + added }
#endif
    :: d_step { added && !closed -> held++ }
    :: !added
    fi;
    if
    :: added -> assert(!released); put(2)
    :: else
    fi;
    finished++
}

init {
    atomic { split_init(); shared_count = 2; run killer(); run holder(); run trier() }
    finished == 3;
#ifndef GRACE
    assert(released)
#endif
}
