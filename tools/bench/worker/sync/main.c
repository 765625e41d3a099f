/*
 * A worker for locks and reference counts. SYNC_HEADER names the contender, which supplies:
 *
 *     sync_open(), sync_enter()                      For the process, and before a thread's pairs.
 *     lock_pair(), lock_remote(cpu), lock_total()    Each pair adds 1 to a word under the lock.
 *     read_pair(), write_pair()                      A reader returns words_agree().
 *     ref_pair(), ref_life()                         A life ends with one call of count_release().
 */
#include "../job.h"
#include "../meter.h"
#include "../process.h"

#include <err.h>
#include <sched.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/sysinfo.h>

static _Alignas(128) volatile uint64_t both_words[2]; /* A writer raises one and then the other. */
static uint64_t releases;

static inline bool words_agree(void)
{
    return both_words[0] == both_words[1];
}

static inline void words_raise(void)
{
    both_words[0]++;
    both_words[1]++;
}

static inline void count_release(void *context)
{
    (void)context;
    releases++;
}

#include SYNC_HEADER

enum kind {
    LOCK,
    RWLOCK,
    REF,
};

struct job job = {.count = 1, .live = 1, .threads = 1};

static int kind;
static uint64_t slow_side, locked, lives;
static int other_cpu;
static bool measuring;

static void run_pairs(uint64_t count)
{
    bool whole = true;

    sync_enter();
    if (kind == LOCK) {
        for (uint64_t i = count; i > 0; i--)
            lock_pair();
        __atomic_fetch_add(&locked, count, __ATOMIC_RELAXED);
    }
    for (uint64_t i = count; kind == RWLOCK && i > 0; i--)
        whole &= read_pair();
    for (uint64_t i = count; kind == REF && i > 0; i--)
        ref_pair();
    if (!whole)
        errx(EXIT_FAILURE, "a reader saw half of a write");
}

static void fast_pass(struct lane *lane)
{
    run_pairs(lane->operations);
}

/* The first thread takes the slow side, while the second runs pairs. Only the first's count. */
static void slow_pass(struct lane *lane)
{
    if (lane->index) {
        __atomic_store_n(&other_cpu, sched_getcpu(), __ATOMIC_RELAXED);
        __atomic_store_n(&measuring, true, __ATOMIC_RELEASE);
        while (__atomic_load_n(&measuring, __ATOMIC_RELAXED))
            run_pairs(256);
        lane->operations = 0;
        return;
    }
    while (!__atomic_load_n(&measuring, __ATOMIC_ACQUIRE))
        sched_yield();
    for (uint64_t i = lane->operations; i > 0; i--) {
        if (kind == LOCK)
            lock_remote(other_cpu);
        else if (kind == RWLOCK)
            write_pair();
        else
            ref_life();
    }
    __atomic_fetch_add(&locked, kind == LOCK ? lane->operations : 0, __ATOMIC_RELAXED);
    lives += kind == REF ? lane->operations : 0;
    __atomic_store_n(&measuring, false, __ATOMIC_RELAXED);
}

int main(int argc, char **argv)
{
    static const char *const kinds[] = {"lock", "rwlock", "ref", NULL};
    static const char *const variants[] = {"default", NULL};
    static const struct option_spec options[] = {
        {"workload", 0, "NAME", "what to run", .choice = &kind, .choices = kinds},
        {"variant", 0, "NAME", "the setup", .choice = &job.variant, .choices = variants},
        {"slow", 0, "0|1", "time the slow side", .count = &slow_side, .max = 1},
        {"count", 0, "N", "operations in a pass", .count = &job.count, .min = 1},
        {"threads", 0, "N", "threads", .count = &job.threads, .min = 1, .max = 4096},
        {"min-ms", 0, "N", "how long a pass should last", .count = &job.min_ms, .max = 1000000},
        {0},
    };

    options_parse(&(struct command){"Runs one job of pcpu-bench.", NULL, options}, argc, argv);
    if (slow_side && job.threads != 2)
        options_fail("--slow is for two threads");
    process_become_threaded();
    lanes_start();
    if (!sync_open())
        err(EXIT_FAILURE, "cannot make the locks");
    meter_set_baseline();
    meter_steady(slow_side ? slow_pass : fast_pass);
    if (lock_total() != locked || releases != lives)
        errx(EXIT_FAILURE, "an update under the lock, or a release, was lost");
    process_describe();
    return fflush(stdout) ? EXIT_FAILURE : EXIT_SUCCESS;
}
