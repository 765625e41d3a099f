#include "os/lock.h"

#include <errno.h>
#include <pthread.h>
#include <sys/syscall.h>
#include <unistd.h>

/* From the kernel's interface; musl installs no header for it. */
#define FUTEX_WAIT_PRIVATE 128
#define FUTEX_WAKE_PRIVATE 129

/* The spin lasts a few microseconds: longer than most critical sections, shorter than a sleep. */
#define SPINS 200

#if PCPU_DEBUG
static THREAD_LOCAL unsigned
    nr_held[LOCK_RANKS]; /* The locks of each rank that the thread holds. */
#else
static unsigned nr_held[LOCK_RANKS];
#endif

static void relax(void)
{
#if defined(__x86_64__)
    __builtin_ia32_pause();
#elif defined(__aarch64__)
    __asm__ __volatile__("isb");
#endif
}

static void futex(struct lock *lock, int operation, uint32_t value)
{
    int saved = errno;

    syscall(SYS_futex, &lock->state, operation, value, NULL);
    errno = saved;
}

void lock_wait(struct lock *lock)
{
    if (lock_is_held_for_fork(lock)) {
        lock->retaken = true;
        return;
    }
    for (int spin = 0; spin < SPINS; spin++) {
        if (load_relaxed(&lock->state) == LOCK_FREE && lock_try(lock))
            return;
        relax();
    }
    while (__atomic_exchange_n(&lock->state, LOCK_CONTENDED, __ATOMIC_ACQUIRE) != LOCK_FREE)
        futex(lock, FUTEX_WAIT_PRIVATE, LOCK_CONTENDED);
    shadow_acquire(lock);
}

void lock_wake(struct lock *lock)
{
    futex(lock, FUTEX_WAKE_PRIVATE, 1);
}

/* Ranks do not apply: fork() takes one allocator after another, and nothing else nests two. */
void lock_at_fork(struct lock *lock, enum fork_phase phase)
{
    if (phase == FORK_PREPARE) {
        if (!lock_try(lock))
            lock_wait(lock);
        store_relaxed(&lock->forker, (uintptr_t)pthread_self());
    } else {
        store_relaxed(&lock->forker, 0);
        lock_unlock(lock);
    }
}

bool lock_is_held_for_fork(const struct lock *lock)
{
    uintptr_t forker = load_relaxed(&lock->forker);

    return forker && forker == (uintptr_t)pthread_self();
}

/* The stores are atomic because ThreadSanitizer still counts the parent's other threads. */
void lock_reset_in_child(struct lock *lock)
{
    store_relaxed(&lock->state, LOCK_FREE);
    store_relaxed(&lock->holder, 0);
}

bool lock_is_held(const struct lock *lock)
{
    return load_relaxed(&lock->holder) == (uintptr_t)pthread_self() || lock_is_held_for_fork(lock);
}

bool lock_none_held_from(enum lock_rank rank)
{
    return is_zero(nr_held + rank, (LOCK_RANKS - rank) * sizeof(*nr_held));
}

void lock_note(struct lock *lock, enum lock_rank rank, bool held)
{
    debug_assert(held || nr_held[rank]);
    nr_held[rank] += held ? 1 : -1U;
    store_relaxed(&lock->holder, held ? (uintptr_t)pthread_self() : 0);
}
