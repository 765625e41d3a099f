/*
 * Memory whose stores are delayed. Each CPU has a buffer of stores that only it can see, and a
 * store leaves for memory at any later time.
 *
 * Stores to different words may leave in any order, as on AArch64, unless the later one is a
 * release. Loads are not reordered. A model defines CPUS and WORDS before it includes this file.
 *
 *   LOAD(cpu, word)                  the CPU's latest buffered store, or else memory
 *   store(cpu, word, value)          a plain store
 *   store_release(cpu, word, value)  one that leaves after all of the CPU's earlier stores
 *   fence(cpu)                       waits until the CPU's buffer is empty
 *   membarrier()                     a fence on each CPU in turn
 *
 * An atomic instruction is `atomic { DRAINED(cpu) -> ... memory[word] ... }`.
 */
#ifndef DEPTH
#define DEPTH 2 /* the stores that a buffer holds: 2 or 3 */
#endif

typedef store_buffer {
    byte count;
    byte at[3]; /* oldest first */
    byte stored[3];
    bool ordered[3]
}

byte memory[WORDS];
store_buffer buffers[CPUS];
hidden byte slot;

#define DRAINED(c) (buffers[c].count == 0)
#define HOLDS(c, i, w) (buffers[c].count > i && buffers[c].at[i] == (w))
#define LOAD(c, w) \
    (HOLDS(c, 2, w) -> buffers[c].stored[2] : \
    (HOLDS(c, 1, w) -> buffers[c].stored[1] : \
    (HOLDS(c, 0, w) -> buffers[c].stored[0] : memory[w])))
#define HAS_ROOM(c) (buffers[c].count < DEPTH)

/* For use inside a d_step that has tested HAS_ROOM. */
inline buffer_store(c, w, v, is_release) {
    buffers[c].stored[buffers[c].count] = v;
    buffers[c].at[buffers[c].count] = w;
    buffers[c].ordered[buffers[c].count] = is_release;
    buffers[c].count++
}

inline store(c, w, v) {
    d_step { HAS_ROOM(c) -> buffer_store(c, w, v, false) }
}

inline store_release(c, w, v) {
    d_step { HAS_ROOM(c) -> buffer_store(c, w, v, true) }
}

inline fence(c) {
    DRAINED(c)
}

inline membarrier() {
    fence(0);
#if CPUS > 1
    fence(1);
#endif
#if CPUS > 2
    fence(2);
#endif
}

inline write_back(c, i) {
    memory[buffers[c].at[i]] = buffers[c].stored[i];
    buffers[c].count--;
    slot = i;
    do
    :: slot < buffers[c].count ->
        buffers[c].at[slot] = buffers[c].at[slot + 1];
        buffers[c].stored[slot] = buffers[c].stored[slot + 1];
        buffers[c].ordered[slot] = buffers[c].ordered[slot + 1];
        slot++
    :: else -> break
    od;
    buffers[c].at[slot] = 0;
    buffers[c].stored[slot] = 0;
    buffers[c].ordered[slot] = false
}

#define MAY_OVERTAKE(c, i) \
    (buffers[c].count > i && !buffers[c].ordered[i] && \
     buffers[c].at[i] != buffers[c].at[0] && buffers[c].at[i] != buffers[c].at[i - 1])

/* These are the model's first processes, so _pid is the CPU. */
active [CPUS] proctype memory_system() {
end:
    do
    :: d_step { !DRAINED(_pid) -> write_back(_pid, 0) }
    :: d_step { MAY_OVERTAKE(_pid, 1) -> write_back(_pid, 1) }
    :: d_step { MAY_OVERTAKE(_pid, 2) -> write_back(_pid, 2) }
    od
}
