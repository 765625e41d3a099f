/*
 * A mutex that spins briefly and then sleeps. Its holder inherits the priority of the threads that
 * wait. A zeroed lock is free. Every call keeps errno.
 *
 * The thread that holds a lock across fork() may take it again, because the fork handlers of other
 * libraries can run in that time and may call malloc().
 */
#ifndef PCPU_OS_LOCK_H
#define PCPU_OS_LOCK_H

#include "os/process.h"
#include "os/shadow.h"

/*
 * The lock order. A thread that holds a lock waits only for those of the same rank or a later one,
 * which a debug build asserts. docs/design.md says what each rank protects.
 */
enum lock_rank {
    LOCK_MAPPINGS, /* The program's callbacks run under this rank, and fork() does not take it. */
    LOCK_REGISTRY,
    LOCK_ARRAYS,
    LOCK_OWNER, /* Those of the pool or heap that owns an arena. */
    LOCK_ARENA,
    LOCK_STACK,
    LOCK_RANKS,
};

/* A lock's `state` is LOCK_FREE, or the id of the thread that holds it with these flags. */
enum {
    LOCK_FREE = 0,
    LOCK_BOOSTED = THREAD_ID_MASK + 1, /* The holder also owns `boost`, and has to unlock it. */
    LOCK_SLEEPERS = LOCK_BOOSTED << 1, /* Threads may be asleep on `state`. */
};

struct lock {
    uint32_t state;
    uint32_t queue;   /* This PI futex is owned by the first waiter. The others sleep on it. */
    uint32_t boost;   /* The first waiter sleeps on this PI futex. */
    bool retaken;     /* The forking thread has taken the lock a second time. */
    uintptr_t forker; /* The thread that holds the lock across fork(), or 0. */
};

enum fork_phase {
    FORK_PREPARE,
    FORK_PARENT,
    FORK_CHILD,
};

void lock_read_settings(void);

void lock_wait(struct lock *lock);
void lock_wake(struct lock *lock, uint32_t state);

/* Acquires the lock before a fork, and releases it afterwards. */
void lock_at_fork(struct lock *lock, enum fork_phase phase);

/*
 * As lock_at_fork(), for glibc's list of streams. glibc itself locks that list after the fork
 * handlers have run. By then fflush(NULL) may hold it and wait for a stream, whose owner waits in
 * malloc() for a lock that our handler took. So a handler that stops malloc() takes the list first.
 */
void os_streams_at_fork(enum fork_phase phase);

/* Frees, in a child, a lock that fork() does not take. Its holder may be a thread that is gone. */
void lock_reset_in_child(struct lock *lock);

/* Whether the caller holds the lock across a fork that has not returned yet. */
bool lock_is_held_for_fork(const struct lock *lock);

/* These serve debug_assert(), and work only in a debug build. */
bool lock_is_held(const struct lock *lock);
bool lock_none_held_from(enum lock_rank rank);
void lock_note(enum lock_rank rank, bool held);

/* Whether the lock has neither a holder nor a queue of waiters. */
static inline bool lock_is_free(const struct lock *lock)
{
    return __atomic_load_n(&lock->state, __ATOMIC_ACQUIRE) == LOCK_FREE &&
           !load_relaxed(&lock->queue);
}

static inline bool lock_try_as(struct lock *lock, uint32_t id)
{
    uint32_t expected = LOCK_FREE;

    if (!__atomic_compare_exchange_n(&lock->state, &expected, id, false, __ATOMIC_ACQUIRE,
                                     __ATOMIC_RELAXED))
        return false;
    shadow_acquire(lock);
    return true;
}

/* A try-lock never waits, so it needs no rank and no id. It is released by lock_release_tried(). */
static inline bool lock_try(struct lock *lock)
{
    return lock_try_as(lock, THREAD_ID_UNKNOWN);
}

/* A plain store is enough for a lock that is only ever tried, since no thread sleeps on it. */
static inline void lock_release_tried(struct lock *lock)
{
    shadow_release(lock);
    __atomic_store_n(&lock->state, LOCK_FREE, __ATOMIC_RELEASE);
}

static inline void lock_acquire(struct lock *lock, enum lock_rank rank)
{
    debug_assert(lock_none_held_from(rank + 1));
    if (unlikely(!lock_try_as(lock, os_thread_id())))
        lock_wait(lock);
    if (PCPU_DEBUG)
        lock_note(rank, true);
}

/* As lock_acquire(), but returns false in place of waiting. */
static inline bool lock_acquire_if_free(struct lock *lock, enum lock_rank rank)
{
    if (!lock_try_as(lock, os_thread_id()))
        return false;
    if (PCPU_DEBUG)
        lock_note(rank, true);
    return true;
}

/*
 * As lock_acquire(), but gives up after about a second. It is for a caller that may be a signal
 * handler, whose own thread may hold the lock.
 */
bool lock_acquire_or_give_up(struct lock *lock, enum lock_rank rank);

static inline void lock_unlock(struct lock *lock)
{
    uint32_t state;

    shadow_release(lock);
    if (unlikely(lock->retaken)) {
        lock->retaken = false;
        return;
    }
    /* The exchange also acquires, so that the kernel sees what a waiter has stored in `boost`. */
    state = __atomic_exchange_n(&lock->state, LOCK_FREE, __ATOMIC_ACQ_REL);
    if (unlikely(state > THREAD_ID_MASK))
        lock_wake(lock, state);
}

static inline void lock_release(struct lock *lock, enum lock_rank rank)
{
    if (PCPU_DEBUG)
        lock_note(rank, false);
    lock_unlock(lock);
}

#endif
