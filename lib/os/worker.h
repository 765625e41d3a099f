/*
 * A thread of the library that works at intervals. It takes no signal while the program's own
 * threads run, and ends when they have all ended, or when os/census.h cannot tell. A forked child
 * has none until it starts one.
 */
#ifndef PCPU_OS_WORKER_H
#define PCPU_OS_WORKER_H

#include "base/base.h"

#include <pthread.h>
#include <signal.h>

struct worker {
    const char *name;
    size_t stack_bytes;       /* 0 means the default. */
    void (*run)(void);        /* It returns soon after worker_sleep() has returned false. */
    void (*after_stop)(void); /* The thread that stopped the worker calls it, unless it is NULL. */
    void (*in_child)(bool was_running); /* It runs after a fork, when the child may allocate. */
    pthread_mutex_t control; /* It serialises starting and stopping. The worker never takes it. */

    int cancel_state; /* That of the thread which holds `control`. */
    uint64_t owner;   /* The os_process_id() of the process that has the thread, or 0. */
    pthread_t thread;
    uint32_t thread_id;
    sigset_t starter_mask; /* The signals that the thread which started the worker had blocked. */
    bool outlived_program; /* The worker has seen that only workers remain. */
    uint32_t stopping;
    int listed; /* Not a bool: on RISC-V, exchanging a byte can need libatomic. */
    struct worker *next;
};

/* These take and release `control`. The caller cannot be cancelled in between. */
void worker_lock(struct worker *worker);
void worker_unlock(struct worker *worker);

/* These three need `control`, except in `in_child`. Starting returns 0 or an error number. */
bool worker_is_running(const struct worker *worker);
int worker_start(struct worker *worker);
void worker_stop(struct worker *worker);

/*
 * For a destructor. exit() may come from a signal handler that interrupted the library, and the
 * worker then waits for a lock that will never be free. So this gives up after `timeout_ms`.
 */
void worker_stop_at_exit(struct worker *worker, unsigned timeout_ms);

/* The worker calls this. It returns false, perhaps early, if the worker has to end. */
bool worker_sleep(struct worker *worker, unsigned ms);

#endif
