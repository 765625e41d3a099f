/*
 * A read-write lock for data that is seldom written, like Linux's percpu_rw_semaphore. While no
 * writer is there, a reader writes only its own CPU's copy of a count. A writer pays with a system
 * call that interrupts the other running threads.
 *
 * A holder may sleep or move, and waiters sleep. Writers are served in order, and new readers wait
 * behind the first. Its unlock admits them before the next writer, so neither side starves. So a
 * thread that takes a second read lock deadlocks if a writer has arrived since the first.
 *
 * A signal handler may call pcpu_rwlock_try_read_lock() and pcpu_rwlock_read_unlock(). A child of
 * fork() has its own lock, in which other threads still hold and wait: see pcpu_rwlock_reset().
 *
 * If membarrier is refused from the start, readers use an atomic on their own copy. If it is
 * refused later, each write lock takes 20 ms longer. Exclusion holds either way. Only
 * pcpu_rwlock_create() can fail or changes errno.
 */
#ifndef PCPU_RWLOCK_H
#define PCPU_RWLOCK_H

#include <pcpu/cpu.h>

PCPU_BEGIN_DECLS

struct pcpu_rwlock;

/* An unlocked lock. Errors: ENOMEM. */
PCPU_API struct pcpu_rwlock *pcpu_rwlock_create(void);

/* No thread may hold the lock or wait for it. Does nothing for NULL. */
PCPU_API void pcpu_rwlock_destroy(struct pcpu_rwlock *lock);

PCPU_FAST_API void pcpu_rwlock_read_lock(struct pcpu_rwlock *lock);

/* False if a writer holds the lock or is waiting for its readers. It never waits. */
PCPU_FAST_API bool pcpu_rwlock_try_read_lock(struct pcpu_rwlock *lock);

PCPU_FAST_API void pcpu_rwlock_read_unlock(struct pcpu_rwlock *lock);

/* Aborts if it finds that there have been more read unlocks than read locks. */
PCPU_API void pcpu_rwlock_write_lock(struct pcpu_rwlock *lock);

/* Aborts if no writer has the lock. */
PCPU_API void pcpu_rwlock_write_unlock(struct pcpu_rwlock *lock);

/*
 * Forgets every holder and waiter, for a child of fork() that has no other thread yet. Take the
 * write lock before the fork, unlock it in the parent, and call this in the child.
 */
PCPU_API void pcpu_rwlock_reset(struct pcpu_rwlock *lock);

PCPU_END_DECLS

#endif
