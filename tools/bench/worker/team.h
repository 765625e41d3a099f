/*
 * The job's threads. They live from the first pass to the end of the process, so that what an
 * allocator keeps for a thread is still warm in the next pass. The main thread is the first.
 */
#ifndef BENCH_TEAM_H
#define BENCH_TEAM_H

#include "common/rng.h"

#include <pthread.h>
#include <stddef.h>

/* One thread's state, on cache lines of its own. */
struct lane {
    _Alignas(128) size_t index;
    struct rng rng;
    void **slots;        /* room for job.live objects */
    uint64_t operations; /* asked of a pass; the pass rounds it to what it really did */
};

typedef void lane_pass(struct lane *lane);

/* Starts job.threads threads. Each is pinned to a CPU of its own if there are enough. */
void team_start(void);

/* Runs `pass` on every thread, with `operations` shared out. Returns how many they did. */
uint64_t team_run(lane_pass *pass, uint64_t operations);

/* Runs `body` on a new thread and waits for its end. */
void thread_run(void *(*body)(void *), void *argument);

#endif
