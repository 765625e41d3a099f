/*
 * The background thread on a fast clock: each of its sleeps takes a fraction of a millisecond, and
 * moves the coarse clock on by the whole interval.
 */
#ifndef TEST_BACKGROUND_FIXTURE_H
#define TEST_BACKGROUND_FIXTURE_H

#include "allocator/allocator.h"
#include "support/clock.h"
#include "support/support.h"

#include <pcpu/pcpu.h>
#include <stdatomic.h>
#include <unistd.h>

/* How often the other threads have slept in the library. */
extern atomic_int nr_other_sleeps;

/* If it is set, the background thread calls it before each allocator's decay. */
extern void (*_Atomic before_decay)(struct allocator *allocator);

/* Starts the thread, and waits for its first sleep. */
void start_background(void);

/* Waits until its sleeps have moved the clock on by this much. */
void pass_ms(uint64_t ms);

/*
 * Ends the calling thread and leaves another, which exits with EXIT_OUTLIVED once the background
 * thread has gone on for five more seconds. A process that merely runs out of threads exits with 0.
 */
#define EXIT_OUTLIVED 42
_Noreturn void leave_another_thread(void);

#endif
