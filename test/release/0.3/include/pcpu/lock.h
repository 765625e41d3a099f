/*
 * A lock in each copy of a per-CPU object. A zeroed `struct pcpu_lock` is unlocked:
 *
 *     struct shard { struct pcpu_lock lock; size_t count; } *shards = pcpu_new(struct shard);
 *     struct shard *mine = pcpu_lock_this(shards, lock);
 *
 *     mine->count++;
 *     pcpu_unlock(&mine->lock);
 *
 * The holder may be preempted, move or sleep, and a waiter sleeps. The lock is neither recursive
 * nor fair, and passes on no priority. No call fails or changes errno, and a refused membarrier()
 * only makes the calls slower. The object may be freed as soon as no thread holds or wants a lock.
 *
 * A signal handler may take a lock unless the thread that it interrupted is between the start of a
 * lock call on that object and the end of the unlock. In a child of fork() the caller still holds
 * its locks, and those of other threads stay locked for good.
 */
#ifndef PCPU_LOCK_H
#define PCPU_LOCK_H

#include <pcpu/internal/rseq.h>
#include <pcpu/object.h>

PCPU_BEGIN_DECLS

/* The fields are the library's. A sequence reads them in pairs, as two 64-bit words. */
struct __attribute__((aligned(8))) pcpu_lock {
    uint32_t state;
    uint32_t delay;
    uint32_t closers;
    uint32_t fallback;
};

/* The two states that inline code handles. Programs compile these values in. */
#define PCPU_ABI_LOCK_OPEN 4
#define PCPU_ABI_LOCK_OPEN_HELD 5

struct pcpu_abi_locks {
    uint32_t refused;       /* membarrier() has failed, and only the library may grant a lock */
    uint32_t sleepers[256]; /* threads that wait for an inline unlock, by a hash of the lock */
};

PCPU_API extern struct pcpu_abi_locks pcpu_abi_locks;

/* `lock` is CPU 0's in the first two, which return the copy that they have locked. */
PCPU_FAST_API struct pcpu_lock *pcpu_abi_lock_this_slow(struct pcpu_lock *lock);
PCPU_API struct pcpu_lock *pcpu_abi_lock_cpu(struct pcpu_lock *lock, int cpu);
PCPU_FAST_API void pcpu_abi_unlock_slow(struct pcpu_lock *held);
PCPU_API __attribute__((cold)) void pcpu_abi_lock_wake(struct pcpu_lock *copy);

PCPU_INLINE uint32_t *pcpu_abi_lock_sleepers(const struct pcpu_lock *copy)
{
    return &pcpu_abi_locks.sleepers[(PCPU_CAST(uintptr_t, copy) * 0x9e3779b97f4a7c15U) >> 56];
}

/* It does not read the lock after the store, since the next holder may free the object. */
PCPU_INLINE void pcpu_abi_unlock_open(struct pcpu_lock *held)
{
    __atomic_store_n(&held->state, PCPU_ABI_LOCK_OPEN, __ATOMIC_RELEASE);
    __atomic_signal_fence(__ATOMIC_SEQ_CST);
    if (!PCPU_LIKELY(!__atomic_load_n(pcpu_abi_lock_sleepers(held), __ATOMIC_RELAXED)))
        pcpu_abi_lock_wake(held);
}

/* Takes `copy` by a sequence, if it is open and free, and `id` is still the caller's. */
PCPU_INLINE bool pcpu_abi_lock_open(struct pcpu_lock *copy, ptrdiff_t field, uint32_t id)
{
    if (!pcpu_rseq_leave(pcpu_rseq_store_if(field, id, &copy->state, PCPU_ABI_LOCK_OPEN,
                                            PCPU_ABI_LOCK_OPEN_HELD, &copy->closers, 0)))
        return false;
#ifdef __aarch64__
    __asm__ __volatile__("dmb ishld" : : : "memory"); /* The last unlock may be another CPU's. */
#endif
    if (PCPU_LIKELY(!__atomic_load_n(&pcpu_abi_locks.refused, __ATOMIC_RELAXED)))
        return true;
    pcpu_abi_unlock_open(copy);
    return false;
}

/* These two take an object and the offset of its lock, and return a copy of the object. */
PCPU_INLINE void *pcpu_abi_lock_this_at(void *ptr, size_t offset)
{
    struct pcpu_lock *lock = PCPU_CAST(struct pcpu_lock *, PCPU_CAST(uintptr_t, ptr) + offset);
    ptrdiff_t field = pcpu_rseq_field(ptr);
    uint32_t id = pcpu_rseq_id(field);
    struct pcpu_lock *copy =
        PCPU_CAST(struct pcpu_lock *, PCPU_CAST(uintptr_t, pcpu_rseq_copy(ptr, id)) + offset);

    if (!PCPU_LIKELY(pcpu_rseq_admits(ptr, id) && pcpu_abi_lock_open(copy, field, id)))
        copy = pcpu_abi_lock_this_slow(lock);
    return PCPU_CAST(void *, PCPU_CAST(uintptr_t, copy) - offset);
}

PCPU_INLINE void *pcpu_abi_lock_cpu_at(void *ptr, size_t offset, int cpu)
{
    struct pcpu_lock *lock = PCPU_CAST(struct pcpu_lock *, PCPU_CAST(uintptr_t, ptr) + offset);

    return PCPU_CAST(void *, PCPU_CAST(uintptr_t, pcpu_abi_lock_cpu(lock, cpu)) - offset);
}

/*
 * Unlocks the lock of a copy that pcpu_lock_this() or pcpu_lock_cpu() returned, on whichever CPU
 * the thread is by now. Aborts if it is not locked.
 */
PCPU_INLINE void pcpu_unlock(struct pcpu_lock *held)
{
    if (PCPU_LIKELY(__atomic_load_n(&held->state, __ATOMIC_RELAXED) == PCPU_ABI_LOCK_OPEN_HELD) &&
        PCPU_LIKELY(!__atomic_load_n(&held->fallback, __ATOMIC_RELAXED)))
        pcpu_abi_unlock_open(held);
    else
        pcpu_abi_unlock_slow(held);
}

PCPU_END_DECLS

/* The comparison is not evaluated. It draws a diagnostic unless `member` is a struct pcpu_lock. */
#define PCPU_ABI_LOCK_OFFSET(ptr, member)                                \
    ((void)sizeof(&(ptr)->member == PCPU_CAST(struct pcpu_lock *, 8UL)), \
     offsetof(__typeof__(*(ptr)), member))

/*
 * Locks the calling CPU's copy of `ptr`, whose lock is `member`, and returns that copy. Aborts if
 * the pool has no such CPU, or has PCPU_INDEX_USER.
 */
#define pcpu_lock_this(ptr, member)   \
    PCPU_CAST(PCPU_POINTER_TYPE(ptr), \
              pcpu_abi_lock_this_at((ptr), PCPU_ABI_LOCK_OFFSET(ptr, member)))

/*
 * The same for the copy of `cpu`, which becomes active. It may interrupt the process's running
 * threads. Aborts if the pool has no such CPU.
 */
#define pcpu_lock_cpu(ptr, member, cpu) \
    PCPU_CAST(PCPU_POINTER_TYPE(ptr),   \
              pcpu_abi_lock_cpu_at((ptr), PCPU_ABI_LOCK_OFFSET(ptr, member), (cpu)))

#endif
