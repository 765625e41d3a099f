/* Exclusion among the threads of one process. */
#include "lock/fixture.h"
#include "ops/interrupt.h"

#include <time.h>
#include <unistd.h>

/* What other languages call. No header declares them. */
void *(pcpu_lock_this)(void *ptr, size_t offset);
void *(pcpu_lock_cpu)(void *ptr, size_t offset, int cpu);

static const struct pcpu_pool_attr kinds[] = {
    {.index = PCPU_INDEX_CPU}, {.index = PCPU_INDEX_CID}, {.robust = true}, {.shared = true}};

TEST(the_macros_and_the_exports_return_the_locked_copy)
{
    struct shard *shards = pcpu_new(struct shard), *cursor = shards, *held;
    int cpu = pin(1), last = pcpu_nr_cpus() - 1;

    errno = EDOM;
    held = pcpu_lock_this(cursor++, lock);
    require(held == pcpu_ptr(shards, cpu) && cursor == shards + 1);
    use(held);
    held = (pcpu_lock_this)(shards, offsetof(struct shard, lock));
    require(held == pcpu_ptr(shards, cpu));
    use(held);
    held = (pcpu_lock_cpu)(shards, offsetof(struct shard, lock), last);
    require(held == pcpu_ptr(shards, last));
    use(held);
    require(count_uses(shards) == 3 && errno == EDOM);
    pcpu_free(shards);
}

TEST_LOOP(threads_that_lock_their_own_and_other_copies_exclude_each_other, COUNT_OF(kinds))
{
    struct shard *shards = new_shards(kinds[_i]);

    threads_run(6, use_mixed, shards);
    require(count_uses(shards) == 6L * MIXED_USES);
}

static struct shard *for_handlers;
static long nr_steps, nr_signals;

static void step(void *context, int index)
{
    struct shard *shards = context;
    static _Thread_local int turn;

    use(++turn % 500 ? pcpu_lock_this(shards, lock)
                     : pcpu_lock_cpu(shards, lock, allowed_cpu(index + turn / 500)));
    __atomic_fetch_add(&nr_steps, 1, __ATOMIC_RELAXED);
}

static void in_handler(void *context, int index)
{
    (void)context;
    use(index ? pcpu_lock_this(for_handlers, lock)
              : pcpu_lock_cpu(for_handlers, lock, allowed_cpu(0)));
    __atomic_fetch_add(&nr_signals, 1, __ATOMIC_RELAXED);
}

TEST_LOOP(holders_are_signalled_moved_and_preempted_and_handlers_lock_too, 2)
{
    struct shard *shards = new_shards(kinds[_i]);

    for_handlers = new_shards(kinds[_i]);
    run_interrupted(step, in_handler, shards);
    require(count_uses(shards) == nr_steps);
    require(nr_signals > 0 && count_uses(for_handlers) == nr_signals);
}

static bool is_taken_by_sequence(struct shard *shards)
{
    struct shard *held = pcpu_lock_this(shards, lock);
    bool by_sequence = held->lock.state == PCPU_ABI_LOCK_OPEN_HELD;

    pcpu_unlock(&held->lock);
    return by_sequence;
}

TEST(the_own_lock_needs_no_atomic_once_other_cpus_leave_it_alone)
{
    struct shard *shards = pcpu_new(struct shard);
    int cpu = pin(0);

    require(!is_taken_by_sequence(shards));
    require(is_taken_by_sequence(shards) == uses_rseq());
    pin(1);
    use(pcpu_lock_cpu(shards, lock, cpu));
    pin(0);
    for (int i = 0; i < 64; i++)
        require(!is_taken_by_sequence(shards));
    require(is_taken_by_sequence(shards) == uses_rseq());
    pcpu_free(shards);
}

static void wait_for_the_holder(void *context, int index)
{
    struct shard *shards = context;
    struct timespec before, after;

    pin(index % 2);
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &before);
    use(index % 2 ? pcpu_lock_cpu(shards, lock, allowed_cpu(0)) : pcpu_lock_this(shards, lock));
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &after);
    require((after.tv_sec - before.tv_sec) * 1000 + (after.tv_nsec - before.tv_nsec) / 1000000 <
            50);
}

/* The first round holds a closed lock, and the second an open one. */
TEST_LOOP(waiters_sleep_while_the_holder_sleeps_and_moves, 2)
{
    struct shard *shards = pcpu_new(struct shard), *held;
    struct threads *waiters;

    pin(0);
    if (_i)
        use(pcpu_lock_this(shards, lock));
    held = pcpu_lock_this(shards, lock);
    waiters = threads_start(4, wait_for_the_holder, shards);
    pin(1);
    usleep(200000);
    require(held->count == _i);
    use(held);
    threads_join(waiters);
    require(count_uses(shards) == _i + 5);
    pcpu_free(shards);
}

static void use_by_id(void *context, int index)
{
    for (int i = 0; i < MIXED_USES; i++)
        use(pcpu_lock_cpu((struct shard *)context, lock, (index + i / 100) % 3));
}

static void lock_own_copy(void *context)
{
    use(pcpu_lock_this((struct shard *)context, lock));
}

TEST(a_pool_with_user_ids_is_locked_by_id_alone)
{
    struct shard *shards =
        new_shards((struct pcpu_pool_attr){.index = PCPU_INDEX_USER, .nr_cpus = 300});

    threads_run(4, use_by_id, shards);
    use(pcpu_lock_cpu(shards, lock, 299));
    require(count_uses(shards) == 4L * MIXED_USES + 1);
    expect_abort(lock_own_copy, shards, "*PCPU_INDEX_USER*");
}

static void unlock_twice(void *context)
{
    struct shard *held = pcpu_lock_this((struct shard *)context, lock);

    pcpu_unlock(&held->lock);
    pcpu_unlock(&held->lock);
}

static void lock_a_missing_cpu(void *context)
{
    use(pcpu_lock_cpu((struct shard *)context, lock, -1));
}

TEST(misuse_aborts)
{
    struct shard *shards = pcpu_new(struct shard);

    expect_abort(unlock_twice, shards, "*pcpu_unlock of a lock that is not held*");
    expect_abort(lock_a_missing_cpu, shards, "*no such CPU: -1*");
    pcpu_free(shards);
}
