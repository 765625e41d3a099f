#include "split/membarrier.h"
#include "split/split.h"

#include <pcpu/rwlock.h>
#include <sched.h>
#include <signal.h>
#include <unistd.h>

static struct pcpu_rwlock *lock;

static void create(int membarrier)
{
    set_membarrier(membarrier);
    deadline(50); /* A lost wake-up costs a minute. */
    lock = pcpu_rwlock_create();
    require(lock);
}

static void wait_for_a_writer(void)
{
    while (pcpu_rwlock_try_read_lock(lock)) {
        pcpu_rwlock_read_unlock(lock);
        usleep(100);
    }
}

static void wait_for_waiting_reader(void)
{
    while ((uint32_t)split_load((struct split_count *)lock) < 4)
        usleep(100);
}

static volatile long first, second; /* They differ only under the write lock. */

static void read_until_stopped(void *context, int index)
{
    for (unsigned round = 0; !threads_stopping(); round++) {
        if (index % 2)
            pcpu_rwlock_read_lock(lock);
        else if (!pcpu_rwlock_try_read_lock(lock)) {
            usleep(1);
            continue;
        }

        long seen = first;

        if (round % 256 == 0)
            sched_yield();
        require(second == seen && first == seen);
        pcpu_rwlock_read_unlock(lock);
    }
    (void)context;
}

static void write_often(void *context, int index)
{
    for (int round = 0; round < *(int *)context; round++) {
        pcpu_rwlock_write_lock(lock);
        first = first + 1;
        if (round % 8 == index)
            usleep(50);
        second = second + 1;
        pcpu_rwlock_write_unlock(lock);
        usleep(20);
    }
}

TEST_LOOP(writers_exclude_busy_readers_and_each_other, MEMBARRIER_CASES)
{
    int rounds = _i == MEMBARRIER_REFUSED_LATER || test_is_brief() ? 4 : 60;
    struct threads *readers;

    create(_i);
    readers = threads_start(4, read_until_stopped, NULL);
    threads_run(3, write_often, &rounds);
    threads_join(readers);
    require(first == 3L * rounds && second == first);
    pcpu_rwlock_destroy(lock);
    pcpu_rwlock_destroy(NULL);
}

static int order; /* Each holder appends a digit. */

static void write_a_digit(void *context, int index)
{
    (void)context, (void)index;
    pcpu_rwlock_write_lock(lock);
    store_relaxed(&order, load_relaxed(&order) * 10 + 1);
    pcpu_rwlock_write_unlock(lock);
}

static void read_a_digit(void *context, int index)
{
    (void)context, (void)index;
    pcpu_rwlock_read_lock(lock);
    store_relaxed(&order, load_relaxed(&order) * 10 + 2);
    pcpu_rwlock_read_unlock(lock);
}

TEST_LOOP(a_waiting_reader_goes_between_two_writers, MEMBARRIER_CASES)
{
    struct threads *writers, *reader;

    create(_i);
    pin(0);
    pcpu_rwlock_read_lock(lock);
    writers = threads_start(2, write_a_digit, NULL);
    wait_for_a_writer();
    reader = threads_start(1, read_a_digit, NULL);
    wait_for_waiting_reader();
    usleep(40000);
    require(load_relaxed(&order) == 0);
    pin(1);
    pcpu_rwlock_read_unlock(lock);
    threads_join(writers);
    threads_join(reader);
    ck_assert_int_eq(order, 121);
}

TEST_LOOP(readers_write_nothing_shared_before_or_after_a_writer, MEMBARRIER_CASES)
{
    create(_i);
    for (int cpu = 0; cpu < 2; cpu++) {
        uint64_t shared = split_load((struct split_count *)lock), start_ns;

        pin(cpu);
        errno = EDOM;
        pcpu_rwlock_read_lock(lock);
        require(pcpu_rwlock_try_read_lock(lock));
        require(split_load((struct split_count *)lock) == shared);
        pin(cpu + 1);
        pcpu_rwlock_read_unlock(lock);
        pcpu_rwlock_read_unlock(lock);
        start_ns = now_ns();
        pcpu_rwlock_write_lock(lock);
        require_settled(lock, _i, start_ns);
        require(!pcpu_rwlock_try_read_lock(lock));
        pcpu_rwlock_write_unlock(lock);
        require(errno == EDOM);
    }
}

TEST(a_writer_notices_a_late_unlock_which_wakes_nobody)
{
    struct threads *writer;

    create(MEMBARRIER_REFUSED_LATER);
    pcpu_rwlock_read_lock(lock);
    writer = threads_start(1, write_a_digit, NULL);
    wait_for_a_writer();
    usleep(40000);
    pcpu_counter_add(((struct split_count *)lock)->counter, -(int64_t)SPLIT_ONE);
    threads_join(writer);
    require(order == 1);
}

static void reset_and_use(void *context)
{
    pcpu_rwlock_reset(lock);
    read_a_digit(context, 0);
    write_a_digit(context, 0);
    write_a_digit(context, 0);
    require(order == 211);
}

TEST_LOOP(a_child_resets_a_lock_with_holders_and_waiters, MEMBARRIER_CASES)
{
    struct threads *writers, *reader;

    create(_i);
    pcpu_rwlock_read_lock(lock);
    writers = threads_start(3, write_a_digit, NULL);
    wait_for_a_writer();
    reader = threads_start(1, read_a_digit, NULL);
    wait_for_waiting_reader();
    child_join(child_start(reset_and_use, NULL));
    require(load_relaxed(&order) == 0);
    pcpu_rwlock_read_unlock(lock);
    threads_join(writers);
    threads_join(reader);
}

static int nr_signals;

static void read_in_handler(int signal)
{
    (void)signal;
    if (pcpu_rwlock_try_read_lock(lock)) {
        if (first != second)
            abort();
        pcpu_rwlock_read_unlock(lock);
    }
    add_relaxed(&nr_signals, 1);
}

static void write_until_stopped(void *context, int index)
{
    while (!threads_stopping())
        write_often(context, index);
}

TEST(a_signal_handler_tries_the_read_lock)
{
    struct threads *reader, *writer;
    int rounds = 1;

    create(MEMBARRIER_WORKS);
    require(sigaction(SIGUSR1, &(struct sigaction){.sa_handler = read_in_handler}, NULL) == 0);
    reader = threads_start(1, read_until_stopped, NULL);
    writer = threads_start(1, write_until_stopped, &rounds);
    for (int i = 0; load_relaxed(&nr_signals) < 200; i++) {
        require(pthread_kill(threads_id(i % 2 ? reader : writer, 0), SIGUSR1) == 0);
        usleep(20);
    }
    threads_join(reader);
    threads_join(writer);
    write_a_digit(NULL, 0);
}

static void unlock_twice(void *context)
{
    pcpu_rwlock_read_unlock(context);
    pcpu_rwlock_write_lock(context);
}

static void unlock_unheld(void *context)
{
    pcpu_rwlock_write_unlock(context);
}

TEST(an_unmatched_unlock_aborts)
{
    create(MEMBARRIER_WORKS);
    expect_abort(unlock_twice, lock, "*more read unlocks than read locks*%p*", (void *)lock);
    expect_abort(unlock_unheld, lock, "*no writer holds*%p*", (void *)lock);
}
