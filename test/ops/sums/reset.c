/* Resets of histograms, maxima and minima. */
#include "ops/interrupt.h"
#include "system/restricted/confine.h"

#include <pcpu/pcpu.h>
#include <sys/syscall.h>

enum {
    BUCKETS = 7,
    RESET_EVERY = 64,
};

struct histogram {
    int64_t *buckets;
    int64_t added[BUCKETS], taken[BUCKETS];
    unsigned steps[INTERRUPTED_THREADS];
};

static void take_buckets(struct histogram *histogram)
{
    int64_t sums[BUCKETS];

    pcpu_sum_reset_array(histogram->buckets, BUCKETS, sums);
    for (int i = 0; i < BUCKETS; i++) {
        require_msg(sums[i] >= 0, "a sample was taken twice");
        __atomic_fetch_add(&histogram->taken[i], sums[i], __ATOMIC_RELAXED);
    }
}

static void add_or_take(void *context, int index)
{
    struct histogram *histogram = context;
    unsigned step = ++histogram->steps[index];

    pcpu_add(&histogram->buckets[step % BUCKETS], 1);
    __atomic_fetch_add(&histogram->added[step % BUCKETS], 1, __ATOMIC_RELAXED);
    if (step % RESET_EVERY == 0)
        take_buckets(histogram);
}

TEST(each_add_to_a_histogram_is_taken_once)
{
    struct histogram histogram = {.buckets = pcpu_alloc(BUCKETS * sizeof(int64_t), 0)};

    run_interrupted(add_or_take, NULL, &histogram);
    take_buckets(&histogram);
    for (int i = 0; i < BUCKETS; i++) {
        ck_assert_int_eq(histogram.taken[i], histogram.added[i]);
        ck_assert_int_eq(pcpu_sum(&histogram.buckets[i]), 0);
    }
    pcpu_sum_reset_array(NULL, 0, NULL);
}

static void reset_too_many(void *word)
{
    int64_t sum;

    pcpu_sum_reset_array(word, SIZE_MAX, &sum);
}

TEST(a_reset_past_the_end_aborts)
{
    expect_abort(reset_too_many, pcpu_new(int64_t), "*past the end of the object*");
}

/*
 * One thread gives pairs of samples: n, and then the greater n + 1. The next pair waits until a
 * reset has returned n + 1, so no later sample can hide its loss. A minimum gets their negatives.
 */
struct extremes {
    int64_t *word;
    int64_t sign, given, taken;
};

static void give_pairs(struct extremes *race)
{
    for (int64_t n = 1;; n += 2) {
        for (int64_t sample = n; sample <= n + 1; sample++)
            (race->sign > 0 ? pcpu_store_max : pcpu_store_min)(race->word, race->sign * sample);
        __atomic_store_n(&race->given, n + 1, __ATOMIC_RELEASE);
        while (__atomic_load_n(&race->taken, __ATOMIC_ACQUIRE) != n + 1)
            if (__atomic_load_n(&race->taken, __ATOMIC_ACQUIRE) < 0)
                return;
    }
}

static void take_pairs(struct extremes *race)
{
    uint64_t end = now_ns() + 300000000;
    int64_t taken = 0;

    for (unsigned i = 1; i % 1024 || !taken || now_ns() < end; i++) {
        int64_t given = __atomic_load_n(&race->given, __ATOMIC_ACQUIRE);
        int64_t got =
            race->sign * (race->sign > 0 ? pcpu_max_reset : pcpu_min_reset)(race->word, 0);

        require_msg(!got || got > taken, "a sample counted in two intervals");
        taken = got ? got : taken;
        require_msg(taken >= given, "a sample was lost");
        __atomic_store_n(&race->taken, taken, __ATOMIC_RELEASE);
    }
    __atomic_store_n(&race->taken, -1, __ATOMIC_RELEASE);
}

static void give_or_take(void *race, int index)
{
    pin(index);
    (index ? give_pairs : take_pairs)(race);
}

TEST_LOOP(each_extreme_is_taken_once_while_another_cpu_commits, 2)
{
    struct extremes race = {pcpu_new(int64_t), .sign = _i ? -1 : 1};

    threads_run(2, give_or_take, &race);
}

TEST(resets_work_where_membarrier_is_refused)
{
    struct extremes race = {pcpu_new(int64_t), .sign = 1};
    struct histogram histogram = {.buckets = pcpu_alloc(BUCKETS * sizeof(int64_t), 0)};

    if (!confine_call(SYS_membarrier, EPERM))
        test_skip("seccomp is not available");
    threads_run(2, give_or_take, &race);
    pin(0);
    pcpu_add(histogram.buckets, 3);
    pin(1);
    take_buckets(&histogram);
    require(histogram.taken[0] == 3 && pcpu_sum(histogram.buckets) == 0);
}

TEST(extremes_start_again_on_every_cpu)
{
    int64_t *high = pcpu_new(int64_t), *low = pcpu_new(int64_t);

    for (int i = 0; i < 2; i++) {
        pin(i);
        pcpu_store_max(high, 9 - i);
        pcpu_store_min(low, i - 9);
    }
    ck_assert_int_eq(pcpu_max_reset(high, 20), 9);
    ck_assert_int_eq(pcpu_min_reset(low, -20), -9);
    pcpu_for_each_active(high, cpu)
        require(*pcpu_peek(high, cpu) == 20 && *pcpu_peek(low, cpu) == -20);
    ck_assert_int_eq(pcpu_max_reset(high, 0), 20);
    ck_assert_int_eq(pcpu_min_reset(low, 0), -20);
}

TEST(unsigned_extremes_use_the_top_bit)
{
    uint64_t *high = pcpu_new(uint64_t), *low = pcpu_alloc_init(8, 0, &(uint64_t){UINT64_MAX});

    for (int i = 0; i < 2; i++) {
        pin(i);
        pcpu_store_max_u64(high, i ? 3 : UINT64_MAX - 1);
        pcpu_store_min_u64(low, i ? 3 : UINT64_MAX - 1);
    }
    ck_assert_uint_eq(pcpu_max_reset_u64(high, 0), UINT64_MAX - 1);
    ck_assert_uint_eq(pcpu_min_reset_u64(low, UINT64_MAX), 3);
    ck_assert_uint_eq(pcpu_max_u64(high), 0);
    ck_assert_uint_eq(pcpu_min_u64(low), UINT64_MAX);
}

static int count_active(const int64_t *word)
{
    int count = 0;

    pcpu_for_each_active(word, cpu)
        count++;
    return count;
}

TEST_LOOP(a_cpu_that_becomes_active_later_brings_no_sample, 2)
{
    struct pcpu_pool *pool = pcpu_pool_create(&(struct pcpu_pool_attr){.nr_cpus = 300});
    int64_t initial = _i ? INT64_MAX : 0, *low = pcpu_pool_alloc_init(pool, 8, 0, &initial);

    ck_assert_int_eq(pcpu_min_reset(low, INT64_MAX), initial);
    ck_assert_int_eq(count_active(low), _i ? 1 : 300);
    ck_assert_int_eq(*pcpu_ptr(low, 299), INT64_MAX);
    pcpu_store_min(low, 5);
    ck_assert_int_eq(pcpu_min_reset(low, INT64_MAX), 5);
}
