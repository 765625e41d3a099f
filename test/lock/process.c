/* Locks across fork(), between processes, and where membarrier() is refused. */
#include "lock/fixture.h"
#include "system/restricted/confine.h"

#include <stdio.h>
#include <sys/syscall.h>
#include <unistd.h>

static void use_first_copy(void *context, int index)
{
    pin(index);
    use(pcpu_lock_cpu((struct shard *)context, lock, allowed_cpu(0)));
}

static void unlock_and_go_on(void *context)
{
    struct shard *shards = context;

    deadline(20);
    use(pcpu_ptr(shards, allowed_cpu(0)));
    use_mixed(shards, 0);
    require(count_uses(shards) >= MIXED_USES + 1);
}

TEST_LOOP(a_child_can_unlock_what_the_parents_threads_were_waiting_for, 2)
{
    struct shard *shards = pcpu_new(struct shard), *held;
    struct threads *waiters;

    pin(0);
    if (_i)
        use(pcpu_lock_this(shards, lock));
    held = pcpu_lock_this(shards, lock);
    waiters = threads_start(2, use_first_copy, shards);
    usleep(50000);
    child_join(child_start(unlock_and_go_on, shards));
    use(held);
    threads_join(waiters);
    require(count_uses(shards) == _i + 3);
    pcpu_free(shards);
}

static void use_in_child(void *context)
{
    deadline(60);
    use_mixed(context, 0);
}

TEST(processes_that_share_a_pool_exclude_each_other)
{
    struct shard *shards = new_shards((struct pcpu_pool_attr){.shared = true});
    pid_t children[4];

    for (size_t i = 0; i < COUNT_OF(children); i++)
        children[i] = child_start(use_in_child, shards);
    for (size_t i = 0; i < COUNT_OF(children); i++)
        child_join(children[i]);
    require(count_uses(shards) == (long)COUNT_OF(children) * MIXED_USES);
}

static void refuse_membarrier(void)
{
    if (!confine_call(SYS_membarrier, EPERM))
        test_skip("seccomp filters are not allowed");
}

TEST(a_holder_from_before_membarrier_was_refused_still_excludes)
{
    struct shard *shards = pcpu_new(struct shard), *held;
    struct threads *waiters;

    pin(0);
    use(pcpu_lock_this(shards, lock));
    held = pcpu_lock_this(shards, lock);
    refuse_membarrier();
    waiters = threads_start(2, use_first_copy, shards);
    usleep(100000);
    require(held->count == 1);
    use(held);
    threads_join(waiters);
    require(pcpu_abi_locks.refused == (uses_rseq() && allowed_cpu_count() > 1));
    unpin();
    threads_run(4, use_mixed, shards);
    require(count_uses(shards) == 4 + 4L * MIXED_USES);
    pcpu_free(shards);
}

static void use_and_refuse(void *context, int index)
{
    use_mixed(context, index);
    if (index == 0)
        refuse_membarrier();
    use_mixed(context, index);
}

TEST(membarrier_is_refused_to_one_thread_while_others_lock)
{
    struct shard *shards = pcpu_new(struct shard);

    threads_run(4, use_and_refuse, shards);
    require(count_uses(shards) == 8L * MIXED_USES);
    pcpu_free(shards);
}

static void run_suite_again(void *unused)
{
    (void)unused;
    require(freopen("/dev/null", "w", stdout)); /* The first run reports the result. */
    execl("/proc/self/exe", "test-lock", NULL);
    _exit(1);
}

/* The library registers for the fence when it is loaded, so the test runs itself again. */
TEST(no_lock_opens_if_membarrier_is_refused_from_the_start)
{
    struct shard *shards;

    if (!getenv("TEST_REFUSED")) {
        refuse_membarrier();
        setenv("TEST_REFUSED", "1", 1);
        setenv("CK_RUN_CASE", __func__, 1);
        child_join(child_start(run_suite_again, NULL));
        return;
    }
    shards = pcpu_new(struct shard);
    threads_run(4, use_mixed, shards);
    pcpu_for_each_active(shards, cpu)
        require(pcpu_ptr(shards, cpu)->lock.state != PCPU_ABI_LOCK_OPEN);
    require(count_uses(shards) == 4L * MIXED_USES && !pcpu_abi_locks.refused);
    pcpu_free(shards);
}
