/*
 * The readers are a split count (split/split.h). A writer closes and settles it, and waits until
 * it is zero. The lock is the writer's for as long as the count is closed.
 *
 * A reader looks at the shared word again after its add, and takes the add back if the count is
 * closed by then. So a late add lets no reader in. A late subtraction wakes nobody, and the writer
 * therefore sleeps with a timeout.
 *
 * Readers that find the count closed register in the shared word. The one atomic that opens the
 * count also makes them holders and flips PHASE, so the next writer waits for them. That atomic is
 * the last access of an unlock, which lets the next holder destroy the lock. Writers take tickets.
 */
#include "os/report.h"
#include "os/shadow.h"
#include "os/sync.h"
#include "split/split.h"

#include <limits.h>
#include <pcpu/rwlock.h>

/* The low half of the shared word: SPLIT_CLOSED, PHASE, and the number of waiting readers. */
#define PHASE ((uint64_t)2)
#define ONE_WAITING ((uint64_t)4)

#define POLL_NS (10 * NS_PER_MS)
#define LONG_WAIT_NS (60 * NS_PER_S)

struct pcpu_rwlock {
    struct split_count readers;
    uint32_t next_ticket;
    uint32_t turn; /* The ticket of the writer that is next to close the count. */

    /* ThreadSanitizer is given two addresses, so that it orders no reader after another. */
    char after_readers, after_writer;
};

_Static_assert(sizeof(struct pcpu_rwlock) <= CACHE_LINE, "split_create() allocates one line");

/* Threads that wait for a writer sleep on the low half of the shared word. */
static uint32_t *low_half(struct pcpu_rwlock *lock)
{
    return (uint32_t *)&lock->readers.shared + (__BYTE_ORDER__ == __ORDER_BIG_ENDIAN__);
}

/* The writer that waits for readers sleeps on the high half. */
static uint32_t *high_half(struct pcpu_rwlock *lock)
{
    return (uint32_t *)&lock->readers.shared + (__BYTE_ORDER__ != __ORDER_BIG_ENDIAN__);
}

struct pcpu_rwlock *pcpu_rwlock_create(void)
{
    return split_create();
}

void pcpu_rwlock_destroy(struct pcpu_rwlock *lock)
{
    if (lock)
        split_destroy(&lock->readers);
}

void pcpu_rwlock_reset(struct pcpu_rwlock *lock)
{
    split_unsettle(&lock->readers);
    lock->readers.shared = (uint64_t)split_total(&lock->readers, 0) * -SPLIT_ONE;
    lock->next_ticket = lock->turn = 0;
}

/* Readers */

static void leave(struct pcpu_rwlock *lock)
{
    if (!split_add(&lock->readers, -SPLIT_ONE) &&
        __atomic_fetch_sub(&lock->readers.shared, SPLIT_ONE, __ATOMIC_SEQ_CST) & SPLIT_CLOSED)
        os_futex_wake(high_half(lock), 1);
}

static bool enter_by_shared_word(struct pcpu_rwlock *lock, bool may_wait)
{
    uint64_t seen = split_load(&lock->readers), now;

    do {
        if (seen & SPLIT_CLOSED && !may_wait)
            return false;
    } while (!split_replace(&lock->readers, &seen,
                            seen + (seen & SPLIT_CLOSED ? ONE_WAITING : SPLIT_ONE)));
    /* PHASE cannot flip twice meanwhile, since the next writer waits for this reader. */
    while (seen & SPLIT_CLOSED && !(((now = split_load(&lock->readers)) ^ seen) & PHASE))
        os_futex_wait(low_half(lock), (uint32_t)now, LONG_WAIT_NS);
    return true;
}

/* `added` says whether the caller has added to its copy already. */
static NOINLINE bool enter_slow(struct pcpu_rwlock *lock, bool added, bool may_wait)
{
    added = added || split_add(&lock->readers, SPLIT_ONE);
    if (!added || split_load(&lock->readers) & SPLIT_CLOSED) {
        if (added)
            leave(lock);
        if (!enter_by_shared_word(lock, may_wait))
            return false;
    }
    shadow_acquire(&lock->after_writer);
    return true;
}

ALWAYS_INLINE bool enter(struct pcpu_rwlock *lock, bool may_wait)
{
    if (unlikely(!split_try_add(&lock->readers, SPLIT_ONE)))
        return enter_slow(lock, false, may_wait);
    return likely(!(split_load(&lock->readers) & SPLIT_CLOSED)) || enter_slow(lock, true, may_wait);
}

void pcpu_rwlock_read_lock(struct pcpu_rwlock *lock)
{
    enter(lock, true);
}

bool pcpu_rwlock_try_read_lock(struct pcpu_rwlock *lock)
{
    return enter(lock, false);
}

static NOINLINE void read_unlock_slow(struct pcpu_rwlock *lock)
{
    shadow_release(&lock->after_readers);
    leave(lock);
}

void pcpu_rwlock_read_unlock(struct pcpu_rwlock *lock)
{
    if (unlikely(!split_try_add(&lock->readers, -SPLIT_ONE)))
        read_unlock_slow(lock);
}

/* Writers */

static bool has_readers(struct pcpu_rwlock *lock, uint64_t shared)
{
    int32_t total = split_total(&lock->readers, shared);

    if (total < 0)
        report_fault(NULL, "more read unlocks than read locks", lock);
    return total;
}

void pcpu_rwlock_write_lock(struct pcpu_rwlock *lock)
{
    uint32_t ticket = __atomic_fetch_add(&lock->next_ticket, 1, __ATOMIC_SEQ_CST), turn;
    uint64_t seen;

    while ((turn = __atomic_load_n(&lock->turn, __ATOMIC_SEQ_CST)) != ticket)
        os_futex_wait(&lock->turn, turn, LONG_WAIT_NS);
    while ((seen = __atomic_fetch_or(&lock->readers.shared, SPLIT_CLOSED, __ATOMIC_SEQ_CST)) &
           SPLIT_CLOSED)
        os_futex_wait(low_half(lock), (uint32_t)seen, LONG_WAIT_NS);
    __atomic_store_n(&lock->turn, ticket + 1, __ATOMIC_SEQ_CST);
    if (__atomic_load_n(&lock->next_ticket, __ATOMIC_SEQ_CST) != ticket + 1)
        os_futex_wake(&lock->turn, INT_MAX);

    split_settle(&lock->readers);
    while (has_readers(lock, seen = split_load(&lock->readers)))
        os_futex_wait(high_half(lock), (uint32_t)(seen / SPLIT_ONE), POLL_NS);
    shadow_acquire(&lock->after_readers);
    shadow_acquire(&lock->after_writer);
}

void pcpu_rwlock_write_unlock(struct pcpu_rwlock *lock)
{
    uint64_t seen = split_load(&lock->readers), waiting;

    if (!(seen & SPLIT_CLOSED))
        report_fault(NULL, "write unlock of a lock that no writer holds", lock);
    shadow_release(&lock->after_writer);
    split_unsettle(&lock->readers);
    do {
        waiting = (uint32_t)seen / ONE_WAITING;
    } while (!split_replace(&lock->readers, &seen,
                            (seen + waiting * (SPLIT_ONE - ONE_WAITING)) ^ (SPLIT_CLOSED | PHASE)));
    os_futex_wake(low_half(lock), INT_MAX);
}
