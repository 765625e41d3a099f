/* The mutex. */
#include "os/lock.h"
#include "support/support.h"

#include <sched.h>

enum {
    THREADS = 8,
    ROUNDS = 20000,
};

static struct lock lock;
static volatile size_t total;

static void count(void *context, int index)
{
    (void)context;
    errno = EDOM;
    for (int round = 0; round < ROUNDS; round++) {
        size_t seen;

        lock_acquire(&lock, LOCK_ARENA);
        seen = total;
        if (round % 2000 == index)
            sched_yield(); /* so that the others go to sleep */
        total = seen + 1;
        lock_release(&lock, LOCK_ARENA);
    }
    require(errno == EDOM);
}

TEST(the_lock_excludes_and_wakes)
{
    threads_run(THREADS, count, NULL);
    require(total == (size_t)THREADS * ROUNDS && lock.state == LOCK_FREE);
}

static void acquire_out_of_order(void *later)
{
    lock_acquire(later, LOCK_ARENA);
    lock_acquire(&lock, LOCK_ARRAYS);
}

TEST(a_debug_build_asserts_the_lock_order_and_the_holder)
{
    if (!PCPU_DEBUG)
        test_skip("assertions are off in this build");
    expect_abort(acquire_out_of_order, &(struct lock){0}, "pcpu: *assertion failed: lock_none*");
    require(!lock_is_held(&lock));
    lock_acquire(&lock, LOCK_ARENA);
    require(lock_is_held(&lock));
}

TEST(the_forking_thread_may_take_its_lock_again)
{
    lock_at_fork(&lock, FORK_PREPARE);
    lock_acquire(&lock, LOCK_ARENA);
    lock_release(&lock, LOCK_ARENA);
    require(!lock_try(&lock));
    lock_at_fork(&lock, FORK_PARENT);
    require(lock_try(&lock));
}
