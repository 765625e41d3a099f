/*
 * Interrupted threads. Each repeats a step while a timer stops it at arbitrary instructions. The
 * signal's handler now and then moves the thread to another CPU or lets another thread run, so a
 * step is signalled, migrated and preempted at instructions where that is otherwise rare.
 */
#ifndef TEST_OPS_INTERRUPT_H
#define TEST_OPS_INTERRUPT_H

#include "support/support.h"

enum {
    INTERRUPTED_THREADS = 4
};

/* Runs until each thread has been stopped many times. `in_handler` may be NULL. */
void run_interrupted(thread_body *step, thread_body *in_handler, void *context);

#endif
