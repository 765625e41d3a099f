/*
 * A mutex that spins briefly and then sleeps. A zeroed lock is free. Every call keeps errno.
 *
 * The thread that holds a lock across fork() may take it again, because the fork handlers of other
 * libraries can run in that time and may call malloc().
 */
#ifndef PCPU_OS_LOCK_H
#define PCPU_OS_LOCK_H

#include "os/shadow.h"

/*
 * The lock order. A thread that holds a lock waits only for those of the same rank or a later one,
 * which a debug build asserts. docs/design.md says what each rank protects.
 */
enum lock_rank {
    LOCK_MAPPINGS, /* The program's callbacks run under this rank, and fork() does not take it. */
    LOCK_REGISTRY,
    LOCK_ARRAYS,
    LOCK_HEAP,
    LOCK_ARENA,
    LOCK_STACK,
    LOCK_RANKS,
};

enum {
    LOCK_FREE,
    LOCK_HELD,
    LOCK_CONTENDED, /* The lock is held, and a thread may be asleep on it. */
};

struct lock {
    uint32_t state;
    bool retaken;     /* The forking thread has taken the lock a second time. */
    uintptr_t forker; /* The thread that holds the lock across fork(), or 0. */
    uintptr_t holder; /* The thread that holds the lock. Only a debug build sets it. */
};

enum fork_phase {
    FORK_PREPARE,
    FORK_PARENT,
    FORK_CHILD,
};

void lock_wait(struct lock *lock);
void lock_wake(struct lock *lock);

/* Acquires the lock before a fork, and releases it afterwards. */
void lock_at_fork(struct lock *lock, enum fork_phase phase);

/* Frees, in a child, a lock that fork() does not take. Its holder may be a thread that is gone. */
void lock_reset_in_child(struct lock *lock);

/* Whether the caller holds the lock across a fork that has not returned yet. */
bool lock_is_held_for_fork(const struct lock *lock);

/* These serve debug_assert(), and work only in a debug build. */
bool lock_is_held(const struct lock *lock);
bool lock_none_held_from(enum lock_rank rank);
void lock_note(struct lock *lock, enum lock_rank rank, bool held);

static inline bool lock_is_free(const struct lock *lock)
{
    return __atomic_load_n(&lock->state, __ATOMIC_ACQUIRE) == LOCK_FREE;
}

/* A try-lock never waits, so it has no rank. It is released by lock_release_tried(). */
static inline bool lock_try(struct lock *lock)
{
    uint32_t expected = LOCK_FREE;

    if (!__atomic_compare_exchange_n(&lock->state, &expected, LOCK_HELD, false, __ATOMIC_ACQUIRE,
                                     __ATOMIC_RELAXED))
        return false;
    shadow_acquire(lock);
    return true;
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
    if (unlikely(!lock_try(lock)))
        lock_wait(lock);
    if (PCPU_DEBUG)
        lock_note(lock, rank, true);
}

/* As lock_acquire(), but returns false in place of waiting. */
static inline bool lock_acquire_if_free(struct lock *lock, enum lock_rank rank)
{
    if (!lock_try(lock))
        return false;
    if (PCPU_DEBUG)
        lock_note(lock, rank, true);
    return true;
}

static inline void lock_unlock(struct lock *lock)
{
    shadow_release(lock);
    if (unlikely(lock->retaken))
        lock->retaken = false;
    else if (unlikely(__atomic_exchange_n(&lock->state, LOCK_FREE, __ATOMIC_RELEASE) != LOCK_HELD))
        lock_wake(lock);
}

static inline void lock_release(struct lock *lock, enum lock_rank rank)
{
    if (PCPU_DEBUG)
        lock_note(lock, rank, false);
    lock_unlock(lock);
}

#endif
