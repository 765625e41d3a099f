/* Futexes that are private to the process. Every call keeps errno, and is async-signal-safe. */
#ifndef PCPU_OS_FUTEX_H
#define PCPU_OS_FUTEX_H

#include <stdint.h>
#include <time.h>

/* Sleeps for at most `ns` if the word holds `value`. It may return early. */
void os_futex_wait(uint32_t *word, uint32_t value, long ns);
void os_futex_wake(uint32_t *word, int count);

/*
 * A priority-inheritance futex holds 0 or the id of its owner, which runs at the priority of its
 * highest waiter. `deadline` is on CLOCK_REALTIME. Returns 0 or an error number.
 */
int os_futex_lock_pi(uint32_t *word, const struct timespec *deadline);

/* Does nothing unless the word holds the caller's id. */
void os_futex_unlock_pi(uint32_t *word);

#endif
