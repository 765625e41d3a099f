/* Waiting for other threads: futexes, sleeps, and the rseq fence. */
#ifndef PCPU_OS_SYNC_H
#define PCPU_OS_SYNC_H

#include "os/clock.h"

/* The futex calls and the sleeps keep errno, and are async-signal-safe. */

/* Sleeps for at most `ns` if the word holds `value`. It may return early. */
void os_futex_wait(uint32_t *word, uint32_t value, long ns);
void os_futex_wake(uint32_t *word, int count);

/* These two also reach other processes that map the word. The wait has no timeout. */
void os_futex_wait_shared(uint32_t *word, uint32_t value);

/* Wakes one thread. Returns the number woken, or a negated error number. */
long os_futex_wake_shared(uint32_t *word);

/*
 * A priority-inheritance futex holds 0 or the id of its owner, which runs at the priority of its
 * highest waiter. `deadline` is on CLOCK_REALTIME. Returns 0 or an error number.
 */
int os_futex_lock_pi(uint32_t *word, const struct timespec *deadline);

/* Does nothing unless the word holds the caller's id. */
void os_futex_unlock_pi(uint32_t *word);

/* It sleeps on a futex, which a seccomp filter for malloc() allows. A signal may end it early. */
static inline void os_sleep_ns(long ns)
{
    uint32_t never_woken = 0;

    os_futex_wait(&never_woken, 0, ns);
}

#define BRIEF_SLEEP_NS 20000

/* The wait between two polls. Unlike a yield, it lets a thread of lower priority run. */
static inline void os_sleep_briefly(void)
{
    os_sleep_ns(BRIEF_SLEEP_NS);
}

/* Sleeps for at least `ms`, whatever signals arrive. It does not sleep if there is no clock. */
static inline void os_sleep_ms(unsigned ms)
{
    for (uint64_t now = os_precise_ms(), end = now + ms; now && now < end; now = os_precise_ms())
        os_sleep_ns((long)(end - now) * NS_PER_MS);
}

/*
 * The rseq fence (Linux 5.10) restarts every sequence that a thread of this process is in. It is
 * also a full memory barrier on every running thread. False, with errno, if it is refused.
 */
bool os_fence(void);

/* The fence needs this once. It takes milliseconds if the process already has threads. */
bool os_fence_register(void);

/*
 * The grace period stands in for the fence's memory barrier, and restarts no sequence. It
 * assumes only that no store stays in a CPU's store buffer for this long.
 */
#define GRACE_MS 20

/* Sleeps for the grace period. False, without sleeping, if the clock is refused. */
bool os_await_grace_period(void);

#endif
