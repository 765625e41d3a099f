/*
 * The lock in each copy, after the inline attempt. test/lock/lock.pml models this file.
 *
 * A *closed* lock is a futex mutex, which any thread takes by an atomic. A zeroed lock is closed.
 * An *open* lock is taken only by a sequence on its own CPU, and released by a plain store.
 *
 * An unlock opens the lock once its own CPU has taken it `delay` times in a row. A thread that
 * cannot take an open lock by a sequence closes it. It counts itself in `closers`, which fails any
 * new sequence, and restarts a running one with the rseq fence. An atomic is safe from then on.
 * Only `state` says who holds the lock, so a waiter that fork() leaves behind blocks nobody.
 *
 * If the fence is refused, nothing can stop a sequence from overwriting `state`. The process then
 * *retires* that word in every lock, and uses the mutex in `fallback`. Whoever takes `state` looks
 * at pcpu_abi_locks.refused afterwards, and lets go if it is set. So after a grace period, a
 * `state` that is seen to be free has had its last holder. That assumes only that a store leaves
 * its CPU's store buffer within the period.
 */
#include "cpu/active.h"
#include "ops/local.h"
#include "os/shadow.h"
#include "os/sync.h"
#include "pool/pool.h"

#include <limits.h>
#include <pcpu/lock.h>
#include <pthread.h>

enum {
    FREE,
    HELD,
    CONTENDED, /* held, and the unlock has to wake a thread */
    OPEN = PCPU_ABI_LOCK_OPEN,
    OPEN_HELD = PCPU_ABI_LOCK_OPEN_HELD,
};

#define REOPEN_DELAY 64         /* so a lock causes at most one fence in this many uses */
#define DELAY_SHARED UINT32_MAX /* tells the unlock that waiters may be in other processes */
#define RETIRED (1U << 31)      /* in `closers` */

_Alignas(CACHE_LINE) struct pcpu_abi_locks pcpu_abi_locks;
static bool grace_has_passed;

/* The sleepers were other threads. Their counts would cost the child's unlocks a system call. */
static void after_fork_in_child(void)
{
    for (size_t i = 0; i < sizeof(pcpu_abi_locks.sleepers) / sizeof(uint32_t); i++)
        if (load_relaxed(&pcpu_abi_locks.sleepers[i]))
            store_relaxed(&pcpu_abi_locks.sleepers[i], 0);
}

__attribute__((constructor(101))) static void install_fork_handler(void)
{
    pthread_atfork(NULL, NULL, after_fork_in_child);
}

static bool replace(uint32_t *word, uint32_t expected, uint32_t desired)
{
    return __atomic_compare_exchange_n(word, &expected, desired, false, __ATOMIC_SEQ_CST,
                                       __ATOMIC_RELAXED);
}

static bool is_refused(void)
{
    return __atomic_load_n(&pcpu_abi_locks.refused, __ATOMIC_SEQ_CST);
}

static void mutex_lock(uint32_t *word, bool shared)
{
    if (replace(word, FREE, HELD))
        return;
    while (__atomic_exchange_n(word, CONTENDED, __ATOMIC_ACQUIRE) != FREE) {
        if (shared)
            os_futex_wait_shared(word, CONTENDED);
        else
            os_futex_wait(word, CONTENDED, NS_PER_S);
    }
}

static void mutex_unlock(uint32_t *word, bool shared)
{
    if (__atomic_exchange_n(word, FREE, __ATOMIC_RELEASE) != CONTENDED)
        return;
    if (shared)
        os_futex_wake_shared(word);
    else
        os_futex_wake(word, 1);
}

/*
 * The inline unlock has no fence between its store and its look at the sleepers. So it can miss a
 * thread that arrives at that moment, and the first sleep is short.
 */
static void await_open_unlock(struct pcpu_lock *copy)
{
    uint32_t *sleepers = pcpu_abi_lock_sleepers(copy);

    __atomic_fetch_add(sleepers, 1, __ATOMIC_SEQ_CST);
    for (long ns = NS_PER_MS; load_relaxed(&copy->state) == OPEN_HELD;
         ns = ns < NS_PER_S ? 4 * ns : ns)
        os_futex_wait(&copy->state, OPEN_HELD, ns);
    __atomic_fetch_sub(sleepers, 1, __ATOMIC_RELAXED);
}

void pcpu_abi_lock_wake(struct pcpu_lock *copy)
{
    os_futex_wake(&copy->state, INT_MAX);
}

/* A sequence on the caller's own id has been preempted, and will restart without a fence. */
static void stop_sequences(struct pcpu_lock *copy, const struct range *range, uint32_t id)
{
    int saved = errno;

    __atomic_fetch_add(&copy->closers, 1, __ATOMIC_SEQ_CST);
    cpu_fence_after_atomic();
    if (!cpu_thread_left_rseq() &&
        id == (range_has_own_ids(range) ? cpu_current_cid() : cpu_current()))
        return;
    if (!os_fence())
        __atomic_store_n(&pcpu_abi_locks.refused, 1, __ATOMIC_SEQ_CST);
    errno = saved;
}

/* Takes `state` by an atomic, and closes the lock if it is open. False if the fence is refused. */
static NOINLINE bool lock_state(struct pcpu_lock *copy, const struct range *range, uint32_t id)
{
    uint32_t held = HELD; /* A thread that has slept may have used another's wake-up. */
    bool stopped = false, taken = false;

    while (!taken && !is_refused()) {
        uint32_t state = load_relaxed(&copy->state);

        if (state >= OPEN && !stopped) {
            stop_sequences(copy, range, id);
            stopped = true;
        } else if (state == FREE || state == OPEN) {
            taken = replace(&copy->state, state, held);
        } else if (state == OPEN_HELD) {
            await_open_unlock(copy);
            held = CONTENDED;
        } else if (replace(&copy->state, state, CONTENDED)) {
            os_futex_wait(&copy->state, CONTENDED, NS_PER_S);
            held = CONTENDED;
        }
    }
    if (stopped)
        __atomic_fetch_sub(&copy->closers, 1, __ATOMIC_RELEASE);
    if (!taken && held == CONTENDED)
        pcpu_abi_lock_wake(copy);
    return taken;
}

static void await_grace_period(const struct pcpu_lock *copy)
{
    if (__atomic_load_n(&grace_has_passed, __ATOMIC_ACQUIRE))
        return;
    if (!os_await_grace_period())
        report_fault(NULL, "a lock needs membarrier or a clock (set PCPU_RSEQ=0)", copy);
    __atomic_store_n(&grace_has_passed, true, __ATOMIC_RELEASE);
}

/* Each lock has at most one last holder to wait for, so this polls. */
static NOINLINE void lock_fallback(struct pcpu_lock *copy)
{
    await_grace_period(copy);
    while (!(__atomic_load_n(&copy->closers, __ATOMIC_ACQUIRE) & RETIRED)) {
        uint32_t state = __atomic_load_n(&copy->state, __ATOMIC_ACQUIRE);

        if (state == FREE || state == OPEN)
            __atomic_fetch_or(&copy->closers, RETIRED, __ATOMIC_RELEASE);
        else
            os_sleep_ns(NS_PER_MS);
    }
    mutex_lock(&copy->fallback, false);
}

/* The fence does not reach another process, so a lock that one may share never opens. */
static bool may_be_shared(const struct range *range)
{
    return !pool_is_private(pool_of(range));
}

/* Locks the copy of `id` by atomics. `is_own` counts the call towards opening the lock. */
ALWAYS_INLINE struct pcpu_lock *lock_closed(struct pcpu_lock *copy, const struct range *range,
                                            uint32_t id, bool is_own)
{
    if (unlikely(may_be_shared(range))) {
        mutex_lock(&copy->state, true);
        store_relaxed(&copy->delay, DELAY_SHARED);
    } else {
        bool at_once = !is_refused() && replace(&copy->state, FREE, HELD);
        bool taken = at_once || lock_state(copy, range, id);

        if (unlikely(!taken || is_refused())) {
            if (taken)
                mutex_unlock(&copy->state, false);
            lock_fallback(copy);
        } else if (!is_own || !at_once) {
            store_relaxed(&copy->delay, REOPEN_DELAY);
        } else if (load_relaxed(&copy->delay)) {
            store_relaxed(&copy->delay, load_relaxed(&copy->delay) - 1);
        }
    }
    shadow_acquire(copy);
    return copy;
}

struct pcpu_lock *pcpu_abi_lock_this_slow(struct pcpu_lock *lock)
{
    for (;;) {
        struct local local = local_of(lock);
        struct pcpu_lock *copy = local.copy;

        if (load_relaxed(&copy->state) != OPEN || load_relaxed(&copy->closers) || is_refused())
            return lock_closed(copy, range_of(lock), local.id, true);
        if (pcpu_abi_lock_open(copy, local.field, local.id))
            return copy;
    }
}

struct pcpu_lock *pcpu_abi_lock_cpu(struct pcpu_lock *lock, int cpu)
{
    struct pcpu_lock *copy = pcpu_abi_ptr(lock, cpu);

    return lock_closed(copy, range_of(lock), (uint32_t)cpu, false);
}

/* `rseq_arrays` says that the process uses rseq, and could register for the fence. */
static bool should_open(const struct pcpu_lock *held)
{
    return cpu_config.rseq_arrays && !load_relaxed(&held->delay) && !load_relaxed(&held->closers);
}

void pcpu_abi_unlock_slow(struct pcpu_lock *held)
{
    uint32_t state = load_relaxed(&held->state);

    shadow_release(held);
    if (unlikely(load_relaxed(&held->fallback)))
        mutex_unlock(&held->fallback, false);
    else if (unlikely(state != HELD && state != CONTENDED))
        report_fault(NULL, "pcpu_unlock of a lock that is not held", held);
    else if (!should_open(held) || !replace(&held->state, HELD, OPEN))
        mutex_unlock(&held->state, load_relaxed(&held->delay) == DELAY_SHARED);
}
