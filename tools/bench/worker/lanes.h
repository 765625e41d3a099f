/*
 * A lane is the state of one of the job's threads; the main thread has the first. The threads live
 * until the process ends, so what an allocator keeps for a thread is still warm in the next pass.
 */
#ifndef BENCH_LANES_H
#define BENCH_LANES_H

#include "common/rng.h"

#include <stddef.h>

/* No two lanes share a cache line. */
struct lane {
    _Alignas(128) size_t index;
    struct rng rng;
    void **slots;        /* room for job.live objects */
    uint64_t operations; /* asked of a pass; the pass rounds it to what it really did */
};

/* The index of the calling thread's lane. */
extern __thread uint32_t lane_index __attribute__((tls_model("local-exec")));

typedef void lane_pass(struct lane *lane);

/* Starts job.threads threads. Each is pinned to a CPU of its own if there are enough. */
void lanes_start(void);

/* Runs `pass` on every thread, with `operations` shared out. Returns how many they did. */
uint64_t lanes_run(lane_pass *pass, uint64_t operations);

/* Runs `body` on a new thread and waits for its end. */
void thread_run(void *(*body)(void *), void *argument);

#endif
