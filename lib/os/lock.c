/*
 * Waiting for a lock, with priority inheritance (PI).
 *
 * The kernel hands a PI futex to its first waiter, which may not run for a long time. If `state`
 * were one, every thread would sleep at every acquisition once a queue had formed. So a running
 * thread can always take a free lock, and two other PI futexes only carry the waiters' priority:
 *
 *     other waiters --sleep on `queue`--> first waiter --sleeps on `boost`--> holder
 *
 * The first waiter makes the holder the owner of `boost`, by storing the holder's id there. When
 * the holder has released both, the first waiter unlocks `queue` and competes for the lock again.
 *
 * Exclusion depends on `state` alone, and every sleep has a time limit. So a wrong id, as in a
 * child that has skipped the fork handlers, costs time and nothing else.
 */
#include "os/lock.h"

#include "os/settings.h"
#include "os/sync.h"

#include <limits.h>

/* It is short because the first waiter may be running a signal handler while it owns `queue`. */
#define LONGEST_SLEEP_NS (10 * NS_PER_MS)

/* The spin lasts a few microseconds: longer than most critical sections, shorter than a sleep. */
#define SPINS 200

/* How many locks of each rank the thread holds. Only a debug build spends TLS on it. */
#if PCPU_DEBUG
static THREAD_LOCAL unsigned nr_held[LOCK_RANKS];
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

static bool inheritance_is_off;

void lock_read_settings(void)
{
    store_relaxed(&inheritance_is_off, !setting_flag("PCPU_PRIORITY_INHERITANCE", true));
}

/* Returns false if the lock has no holder to see the flag, or no longer the same one. */
static bool set_flag(struct lock *lock, uint32_t state, uint32_t flag)
{
    return state != LOCK_FREE &&
           __atomic_compare_exchange_n(&lock->state, &state, state | flag, false, __ATOMIC_RELEASE,
                                       __ATOMIC_RELAXED);
}

/* The caller owns `queue`, so no other thread sleeps on `boost`. Returns 0 or an error number. */
static int boost_holder(struct lock *lock, const struct timespec *deadline)
{
    uint32_t state = load_relaxed(&lock->state);

    store_relaxed(&lock->boost, state & THREAD_ID_MASK);
    return set_flag(lock, state, LOCK_BOOSTED) ? os_futex_lock_pi(&lock->boost, deadline) : 0;
}

/* It may return early. It returns false if the kernel refuses, or does not know the holder. */
static bool sleep_with_inheritance(struct lock *lock)
{
    struct timespec deadline = os_time_after(CLOCK_REALTIME, LONGEST_SLEEP_NS);
    int error = os_futex_lock_pi(&lock->queue, &deadline);

    if (!error) {
        error = boost_holder(lock, &deadline);
        os_futex_unlock_pi(&lock->queue);
    }
    return !error || error == ETIMEDOUT;
}

static void sleep_without_inheritance(struct lock *lock)
{
    uint32_t state = load_relaxed(&lock->state);

    if (set_flag(lock, state, LOCK_SLEEPERS))
        os_futex_wait(&lock->state, state | LOCK_SLEEPERS, LONGEST_SLEEP_NS);
}

static bool spin(struct lock *lock, uint32_t id)
{
    for (int i = 0; i < SPINS; i++) {
        if (load_relaxed(&lock->state) == LOCK_FREE && lock_try_as(lock, id))
            return true;
        relax();
    }
    return false;
}

void lock_wait(struct lock *lock)
{
    if (lock_is_held_for_fork(lock)) {
        lock->retaken = true;
        return;
    }
    while (!spin(lock, os_thread_id()))
        if (load_relaxed(&inheritance_is_off) || !sleep_with_inheritance(lock))
            sleep_without_inheritance(lock);
}

/* The caller keeps an inherited priority until it unlocks `boost`, so that comes last. */
void lock_wake(struct lock *lock, uint32_t state)
{
    if (state & LOCK_SLEEPERS)
        os_futex_wake(&lock->state, INT_MAX);
    if (state & LOCK_BOOSTED)
        os_futex_unlock_pi(&lock->boost);
}

/* Ranks do not apply: fork() takes one allocator after another, and nothing else nests two. */
void lock_at_fork(struct lock *lock, enum fork_phase phase)
{
    if (phase == FORK_PREPARE) {
        if (!lock_try_as(lock, os_thread_id()))
            lock_wait(lock);
        store_relaxed(&lock->forker, os_thread_token());
        return;
    }
    if (phase == FORK_CHILD) { /* The caller has a new id, and the waiters are gone. */
        os_thread_id_forget();
        store_relaxed(&lock->queue, 0);
        __atomic_and_fetch(&lock->state, ~LOCK_BOOSTED, __ATOMIC_RELAXED);
    }
    store_relaxed(&lock->forker, 0);
    lock_unlock(lock);
}

/* Other C libraries leave these undefined. */
__attribute__((weak, visibility("default"))) extern void _IO_list_lock(void), _IO_list_unlock(void),
    _IO_list_resetlock(void);

void os_streams_at_fork(enum fork_phase phase)
{
    void (*const steps[])(void) = {
        [FORK_PREPARE] = _IO_list_lock,
        [FORK_PARENT] = _IO_list_unlock,
        [FORK_CHILD] = _IO_list_resetlock,
    };

    if (_IO_list_lock && _IO_list_unlock && _IO_list_resetlock)
        steps[phase]();
}

bool lock_is_held_for_fork(const struct lock *lock)
{
    uintptr_t forker = load_relaxed(&lock->forker);

    return forker && forker == os_thread_token();
}

/* The stores are atomic because ThreadSanitizer still counts the parent's other threads. */
void lock_reset_in_child(struct lock *lock)
{
    store_relaxed(&lock->state, LOCK_FREE);
    store_relaxed(&lock->queue, 0);
}

bool lock_is_held(const struct lock *lock)
{
    return (load_relaxed(&lock->state) & THREAD_ID_MASK) == os_thread_id() ||
           lock_is_held_for_fork(lock);
}

bool lock_none_held_from(enum lock_rank rank)
{
    for (unsigned from = rank; from < LOCK_RANKS; from++)
        if (nr_held[from])
            return false;
    return true;
}

void lock_note(enum lock_rank rank, bool held)
{
    debug_assert(held || nr_held[rank]);
    nr_held[rank] += held ? 1 : -1U;
}

bool lock_acquire_or_give_up(struct lock *lock, enum lock_rank rank)
{
    for (unsigned ms = 0; ms < 1000 && !lock_is_held_for_fork(lock); ms++) {
        if (lock_acquire_if_free(lock, rank))
            return true;
        if ((load_relaxed(&lock->state) & THREAD_ID_MASK) == os_thread_id())
            break;
        os_sleep_ms(1);
    }
    return false;
}
