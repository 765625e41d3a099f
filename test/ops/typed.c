/* Maxima, minima, doubles and unsigned words, in pools of either index. */
#include "ops/interrupt.h"

#include <math.h>
#include <pcpu/pcpu.h>

#define INDEXES (PCPU_INDEX_CID + 1)
#define HIGH_BIT (UINT64_C(1) << 63)

struct words {
    int64_t max, min;
    uint64_t max_u64, min_u64, count;
    double total;
};

static const struct words empty = {.max = INT64_MIN, .min = INT64_MAX, .min_u64 = UINT64_MAX};

/* The pool has a copy that no thread can reach. */
static struct words *words_create(enum pcpu_index index, const struct words *initial)
{
    struct pcpu_pool *pool =
        pcpu_pool_create(&(struct pcpu_pool_attr){.index = index, .nr_cpus = pcpu_nr_cpus() + 1});
    struct words *words = pcpu_pool_alloc_init(pool, sizeof(*words), 0, initial);

    require(pool && words);
    return words;
}

static void store_extremes(struct words *words, int64_t value)
{
    pcpu_store_max(&words->max, value);
    pcpu_store_min(&words->min, value);
    pcpu_store_max_u64(&words->max_u64, (uint64_t)value);
    pcpu_store_min_u64(&words->min_u64, (uint64_t)value);
}

static void require_extremes(const struct words *words, const struct words *expected)
{
    ck_assert_int_eq(pcpu_max(&words->max), expected->max);
    ck_assert_int_eq(pcpu_min(&words->min), expected->min);
    ck_assert_uint_eq(pcpu_max_u64(&words->max_u64), expected->max_u64);
    ck_assert_uint_eq(pcpu_min_u64(&words->min_u64), expected->min_u64);
}

TEST_LOOP(extremes_match_a_plain_comparison, INDEXES)
{
    struct words *words = words_create(_i, &empty), plain = empty;
    struct rng rng = rng_start(0);

    require_extremes(words, &plain);
    for (int bits = 0; bits < 64; bits++) {
        int64_t value = (int64_t)rng_next(&rng) >> (63 - bits);

        pin(bits / 4);
        store_extremes(words, value);
        plain.max = value > plain.max ? value : plain.max;
        plain.min = value < plain.min ? value : plain.min;
        plain.max_u64 = (uint64_t)value > plain.max_u64 ? (uint64_t)value : plain.max_u64;
        plain.min_u64 = (uint64_t)value < plain.min_u64 ? (uint64_t)value : plain.min_u64;
        require_extremes(words, &plain);
    }
}

TEST_LOOP(extremes_compare_the_copies_with_or_without_a_sign, INDEXES)
{
    struct words *words = words_create(_i, &empty);

    store_extremes(words, 1);
    *pcpu_ptr(words, pcpu_nr_cpus()) =
        (struct words){.max = -1, .min = -1, .max_u64 = HIGH_BIT, .min_u64 = HIGH_BIT};
    require_extremes(words,
                     &(struct words){.max = 1, .min = -1, .max_u64 = HIGH_BIT, .min_u64 = 1});
}

TEST_LOOP(an_extreme_includes_the_initial_value_whichever_cpus_are_active, INDEXES)
{
    const struct words initial = {.max = 9, .min = 3, .max_u64 = 9, .min_u64 = 3};
    struct words *words = words_create(_i, &initial);

    pin(1);
    store_extremes(words, 5);
    require_extremes(words, &initial);
    (void)pcpu_ptr(words, pcpu_nr_cpus());
    require_extremes(words, &initial);
}

TEST(each_operation_changes_only_the_callers_copy)
{
    struct words *words = words_create(PCPU_INDEX_CPU, &empty);

    for (int i = 0; i < allowed_cpu_count(); i++) {
        int cpu = pin(i);

        /* The first operation on a CPU runs in the library, and the rest are inline. */
        pcpu_add_double(&words->total, cpu);
        pcpu_add_double(&words->total, 0.5);
        pcpu_add_u64(&words->count, HIGH_BIT + cpu);
        store_extremes(words, cpu + 1);
    }
    for (int i = 0; i < allowed_cpu_count(); i++) {
        int cpu = allowed_cpu(i);
        const struct words *copy = pcpu_peek(words, cpu);

        require(copy->total == cpu + 0.5 && copy->count == HIGH_BIT + cpu);
        require(copy->max == cpu + 1 && copy->min == cpu + 1);
        require(copy->max_u64 == cpu + 1U && copy->min_u64 == cpu + 1U);
    }
}

/* A NaN equals nothing, so a retry loop that compared doubles would never end. */
TEST_LOOP(doubles_reach_infinity_and_nan, INDEXES)
{
    double *total = &words_create(_i, &empty)->total;

    ck_assert(pcpu_sum_double(total) == 0 && !signbit(pcpu_sum_double(total)));
    pcpu_add_double(total, INFINITY);
    pcpu_add_double(total, -1);
    ck_assert(pcpu_sum_double(total) == INFINITY);
    pcpu_add_double(total, -INFINITY);
    pcpu_add_double(total, NAN);
    pcpu_add_double(total, 1);
    ck_assert(isnan(pcpu_sum_double(total)));
}

TEST(unsigned_words_wrap_and_compare)
{
    uint64_t *word = pcpu_new(uint64_t), expected = 0;

    pin(1);
    pcpu_add_u64(word, UINT64_MAX);
    ck_assert_uint_eq(pcpu_sum_u64(word), UINT64_MAX);
    ck_assert(!pcpu_compare_store_u64(word, &expected, 1));
    ck_assert_uint_eq(expected, UINT64_MAX);
    ck_assert(pcpu_compare_store_u64(word, &expected, HIGH_BIT));
    pin(0);
    pcpu_add_u64(word, HIGH_BIT + 2);
    ck_assert_uint_eq(pcpu_sum_u64(word), 2);
}

struct race {
    struct words *words;
    int64_t tickets;
};

/* Each ticket is a new extreme, so a store that overwrote a later ticket's would show in a read. */
static void observe(void *context, int index)
{
    struct race *race = context;
    struct words *words = race->words;
    int64_t ticket = __atomic_add_fetch(&race->tickets, 1, __ATOMIC_RELAXED);

    (void)index;
    pcpu_store_max(&words->max, ticket);
    pcpu_store_min(&words->min, -ticket);
    pcpu_store_max_u64(&words->max_u64, (uint64_t)ticket);
    pcpu_store_min_u64(&words->min_u64, (uint64_t)-ticket);
    pcpu_add_double(&words->total, 0.25);
    pcpu_add_u64(&words->count, 1);
    require(pcpu_max(&words->max) >= ticket && pcpu_min(&words->min) <= -ticket);
    require(pcpu_max_u64(&words->max_u64) >= (uint64_t)ticket);
    require(pcpu_min_u64(&words->min_u64) <= (uint64_t)-ticket);
}

TEST_LOOP(no_observation_is_lost_under_interrupts, INDEXES)
{
    struct race race = {.words = words_create(_i, &empty)};

    run_interrupted(observe, observe, &race);
    ck_assert_uint_eq(pcpu_sum_u64(&race.words->count), race.tickets);
    ck_assert_double_eq(pcpu_sum_double(&race.words->total), (double)race.tickets / 4);
    ck_assert_int_eq(pcpu_max(&race.words->max), race.tickets);
    ck_assert_int_eq(pcpu_min(&race.words->min), -race.tickets);
}
