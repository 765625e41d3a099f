/* The mutex. */
#include "os/lock.h"
#include "support/support.h"

#include <linux/filter.h>
#include <linux/futex.h>
#include <linux/seccomp.h>
#include <sched.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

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

static bool refuse_pi_futexes(void)
{
    struct sock_filter code[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_futex, 0, 3),
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, args[1])),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, FUTEX_LOCK_PI_PRIVATE, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | ENOSYS),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    struct sock_fprog filter = {COUNT_OF(code), code};

    return prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 &&
           prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter) == 0;
}

static void take_once(void *context, int index)
{
    (void)context, (void)index;
    lock_acquire(&lock, LOCK_ARENA);
    total = total + 1;
    lock_release(&lock, LOCK_ARENA);
}

/* The caller holds the lock, and releases it when a waiter has set one of `flags`. */
static void release_to_waiters(uint32_t flags)
{
    struct threads *threads = threads_start(THREADS, take_once, NULL);

    deadline(3);
    while (!(load_relaxed(&lock.state) & flags))
        usleep(100);
    usleep(2000);
    require(total == 0);
    lock_unlock(&lock);
    threads_join(threads);
    require(total == THREADS && lock_is_free(&lock));
}

TEST(waiters_sleep_in_the_ordinary_way_where_pi_futexes_are_refused)
{
    if (!refuse_pi_futexes())
        test_skip("seccomp is not allowed");
    require(lock_try_as(&lock, os_thread_id()));
    release_to_waiters(LOCK_SLEEPERS);
}

TEST(waiters_sleep_in_the_ordinary_way_if_the_kernel_does_not_know_the_holder)
{
    require(lock_try(&lock));
    release_to_waiters(LOCK_SLEEPERS);
}

/* A child of _Fork() holds locks under its parent's id. */
static void hold_under_the_parents_id(void *unused)
{
    (void)unused;
    require(os_thread_id() == (uint32_t)getppid() && lock_try_as(&lock, os_thread_id()));
    release_to_waiters(LOCK_BOOSTED | LOCK_SLEEPERS);
}

TEST(a_wrong_id_does_not_leave_waiters_asleep_for_good)
{
    require(os_thread_id() == (uint32_t)syscall(SYS_gettid));
    child_join(child_start(hold_under_the_parents_id, NULL));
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
