/* Operations on a word, sums and counters. */
#include "ops/interrupt.h"

#include <pcpu/pcpu.h>

/* The per-CPU values under test, and how much each thread and its handler added to them. */
struct counts {
    int64_t *word;
    struct pcpu_counter *counter;
    int64_t by_steps[INTERRUPTED_THREADS], by_handlers[INTERRUPTED_THREADS];
    void (*increment)(struct counts *counts);
};

static void increment_by_add(struct counts *counts)
{
    pcpu_add(counts->word, 1);
}

static void increment_by_compare_store(struct counts *counts)
{
    for (int64_t seen = 0; !pcpu_compare_store(counts->word, &seen, seen + 1);)
        ;
}

static void increment_both_ways(struct counts *counts)
{
    pcpu_add(counts->word, -2);
    increment_by_compare_store(counts);
    pcpu_add(counts->word, 2);
}

static void increment_counter(struct counts *counts)
{
    pcpu_counter_add(counts->counter, 1);
}

static void step(void *context, int index)
{
    struct counts *counts = context;

    counts->increment(counts);
    counts->by_steps[index]++;
}

static void in_handler(void *context, int index)
{
    struct counts *counts = context;

    counts->increment(counts);
    counts->by_handlers[index]++;
}

static void (*const increments[])(struct counts *) = {
    increment_by_add,
    increment_by_compare_store,
    increment_both_ways,
    increment_counter,
};

TEST_LOOP(no_update_is_lost_under_interrupts, COUNT_OF(increments))
{
    struct counts counts = {pcpu_new(int64_t), pcpu_counter_create(), .increment = increments[_i]};
    int64_t added = 0;

    run_interrupted(step, in_handler, &counts);
    for (int i = 0; i < INTERRUPTED_THREADS; i++)
        added += counts.by_steps[i] + counts.by_handlers[i];
    ck_assert_int_eq(pcpu_sum(counts.word) + pcpu_counter_sum(counts.counter), added);
}

TEST(add_changes_only_the_callers_copy)
{
    int64_t *words = pcpu_alloc(3 * sizeof(*words), 0), total = 0;

    for (int i = 0; i < allowed_cpu_count(); i++) {
        int cpu = pin(i);

        pcpu_add(&words[1], 100 + cpu);
        pcpu_add(&words[1], -1);
        total += 99 + cpu;
    }
    for (int i = 0; i < allowed_cpu_count(); i++) {
        const int64_t *copy = pcpu_peek(words, allowed_cpu(i));

        require(copy[0] == 0 && copy[1] == 99 + allowed_cpu(i) && copy[2] == 0);
    }
    ck_assert_int_eq(pcpu_sum(&words[1]), total);
}

TEST(add_and_sum_wrap)
{
    int64_t *word = pcpu_new(int64_t);

    pin(0);
    pcpu_add(word, INT64_MAX);
    pcpu_add(word, 1);
    ck_assert_int_eq(pcpu_sum(word), INT64_MIN);
    pin(1);
    pcpu_add(word, -1);
    ck_assert_int_eq(pcpu_sum(word), INT64_MAX);
}

TEST(compare_store_reports_what_it_found)
{
    const int64_t wide = INT64_C(1) << 40;
    int64_t *word = pcpu_new(int64_t), expected = 0;
    int cpu = pin(1);

    ck_assert(pcpu_compare_store(word, &expected, wide));
    ck_assert_int_eq(expected, 0);
    ck_assert(!pcpu_compare_store(word, &expected, 7));
    ck_assert_int_eq(expected, wide);
    ck_assert_int_eq(*pcpu_peek(word, cpu), wide);
    ck_assert(pcpu_compare_store(word, &expected, -7));
    ck_assert_int_eq(*pcpu_peek(word, cpu), -7);
    ck_assert_int_eq(pcpu_sum(word), -7);
}

TEST_LOOP(operations_follow_the_pools_stride, 2)
{
    size_t stride = _i ? PCPU_MAX_STRIDE : page_bytes();
    struct pcpu_pool *pool = pcpu_pool_create(&(struct pcpu_pool_attr){.stride = stride});
    int64_t *word = pcpu_pool_alloc(pool, sizeof(*word), 0), expected = 3;
    int cpu = pin(1);

    pcpu_add(word, 1);
    pcpu_add(word, 2);
    ck_assert(pcpu_compare_store(word, &expected, 4));
    ck_assert_int_eq(*(int64_t *)((char *)word + cpu * stride), 4);
}

/* A CPU that the machine lacks stands for an offline one. */
TEST(sum_includes_offline_cpus_and_touches_no_inactive_one)
{
    int nr_cpus = pcpu_nr_cpus() + 64, offline = nr_cpus - 1;
    struct pcpu_pool *pool = pcpu_pool_create(&(struct pcpu_pool_attr){.nr_cpus = nr_cpus});
    int64_t *word = pcpu_pool_alloc(pool, sizeof(*word), 0);

    pcpu_add(word, 2);
    *pcpu_ptr(word, offline) = 40;
    pcpu_activate(nr_cpus); /* which is past the pool's end */
    ck_assert_int_eq(pcpu_sum(word), 42);
    for (int cpu = pcpu_nr_cpus(); cpu < offline; cpu++)
        require(!resident_pages((char *)word + cpu * PCPU_DEFAULT_STRIDE, sizeof(*word)));
}

TEST(an_initial_value_counts_once_for_each_active_cpu)
{
    struct pcpu_pool *pool = pcpu_pool_create(&(struct pcpu_pool_attr){.nr_cpus = 16});
    int64_t *word = pcpu_pool_alloc_init(pool, sizeof(*word), 0, &(int64_t){5});

    ck_assert_int_eq(pcpu_sum(word), 5);
    pcpu_activate(9);
    ck_assert_int_eq(pcpu_sum(word), 10);
}

static void add_beyond_the_pool(void *word)
{
    pin(1);
    pcpu_add(pcpu_new(int64_t), 1); /* This activates the CPU, so the next add is inline. */
    pcpu_add(word, 1);
}

TEST(an_operation_on_a_cpu_that_the_pool_lacks_aborts)
{
    struct pcpu_pool *pool =
        pcpu_pool_create(&(struct pcpu_pool_attr){.name = "global", .nr_cpus = 1});
    int64_t *word = pcpu_pool_alloc(pool, sizeof(*word), 0);

    if (allowed_cpu(1) == 0)
        test_skip("only CPU 0 is allowed");
    expect_abort(add_beyond_the_pool, word, "pcpu: no such CPU: %d at %p in pool \"global\"",
                 allowed_cpu(1), (void *)word);
}

TEST(a_recycled_counter_starts_at_zero)
{
    for (int round = 0; round < 8; round++) {
        struct pcpu_counter *counter = pcpu_counter_create();

        ck_assert_int_eq(pcpu_counter_sum(counter), 0);
        for (int i = 0; i < 4; i++) {
            pin(round + i);
            pcpu_counter_add(counter, i - 1);
        }
        ck_assert_int_eq(pcpu_counter_sum(counter), 2);
        pcpu_counter_destroy(counter);
    }
    pcpu_counter_destroy(NULL);
}

/* A lone thread's id stays low wherever it runs, but how low is up to the kernel. */
TEST(a_counter_follows_the_concurrency_id)
{
    for (int i = 0; i < 2 * allowed_cpu_count(); i++) {
        struct pcpu_counter *counter = pcpu_counter_create();
        int cid;

        pin(i);
        cid = pcpu_this_cid();
        pcpu_counter_add(counter, 1);
        pcpu_counter_add(counter, 2);
        if (pcpu_paths() & PCPU_PATH_RSEQ) /* Otherwise it follows a remembered CPU. */
            require(*pcpu_peek((int64_t *)counter, cid) == 3 || pcpu_this_cid() != cid);
    }
}

static void add_in_child(void *word)
{
    pcpu_add(word, 10);
    require(pcpu_sum(word) == 11);
}

TEST(a_child_adds_to_its_own_copies)
{
    int64_t *word = pcpu_new(int64_t);

    pcpu_add(word, 1);
    child_join(child_start(add_in_child, word));
    ck_assert_int_eq(pcpu_sum(word), 1);
}
