/* Adds in a process that has no rseq area. The library calls this file's sched_getcpu(). */
#include "support/support.h"

#include <pcpu/pcpu.h>
#include <sched.h>

static __thread int reported_cpu; /* A negative one makes the call fail. */

int sched_getcpu(void)
{
    if (reported_cpu < 0)
        errno = ENOSYS;
    return reported_cpu;
}

static int64_t *word_create(enum pcpu_index index)
{
    struct pcpu_pool_attr attr = {.index = index, .nr_cpus = pcpu_nr_cpus() + 2};

    require_msg(!(pcpu_paths() & PCPU_PATH_RSEQ), "set GLIBC_TUNABLES=glibc.pthread.rseq=0");
    return pcpu_pool_alloc(pcpu_pool_create(&attr), sizeof(int64_t), 0);
}

TEST_LOOP(each_add_goes_to_the_cpu_of_that_moment, 2)
{
    int64_t *word = word_create(_i);

    for (int i = 0; i < 9; i++) {
        reported_cpu = i % 3;
        pcpu_add(word, reported_cpu + 1);
    }
    for (int cpu = 0; cpu < 3; cpu++)
        ck_assert_int_eq(*pcpu_peek(word, cpu), 3 * (cpu + 1));
}

static void add_while_refused(void *word, int index)
{
    volatile int *error = &errno;

    reported_cpu = -1;
    *error = 1000 + index;
    pcpu_add(word, 1);
    require(*error == 1000 + index);
}

TEST(a_refused_call_means_cpu_0_and_keeps_each_threads_errno)
{
    int64_t *word = word_create(PCPU_INDEX_CPU);

    add_while_refused(word, 9);
    threads_run(2, add_while_refused, word);
    ck_assert_int_eq(*pcpu_peek(word, 0), 3);
}
