/* 32-bit words, and the operations that return a copy's value. */
#include "ops/interrupt.h"

#include <pcpu/pcpu.h>

struct words {
    uint32_t narrow[4];
    int64_t wide;
};

struct race {
    struct words *words;
    void (*increment)(struct race *race);
    int64_t increments, taken;
};

static void by_add_u32(struct race *race)
{
    pcpu_add_u32(&race->words->narrow[1], 1);
}

static void by_compare_store_u32(struct race *race)
{
    for (uint32_t seen = 0; !pcpu_compare_store_u32(&race->words->narrow[1], &seen, seen + 1);)
        ;
}

static void by_add_return(struct race *race)
{
    require(pcpu_add_return(&race->words->wide, 1) > 0);
}

static void by_exchange(struct race *race)
{
    pcpu_add(&race->words->wide, -1);
    __atomic_fetch_add(&race->taken, pcpu_exchange(&race->words->wide, 2), __ATOMIC_RELAXED);
}

static void (*const increments[])(struct race *) = {by_add_u32, by_compare_store_u32, by_add_return,
                                                    by_exchange};

static void step(void *context, int index)
{
    struct race *race = context;

    (void)index;
    race->increment(race);
    __atomic_fetch_add(&race->increments, 1, __ATOMIC_RELAXED);
}

static struct words *words_by(enum pcpu_index index)
{
    struct pcpu_pool *pool = pcpu_pool_create(&(struct pcpu_pool_attr){.index = index});

    require(pool);
    return pcpu_pool_alloc(pool, sizeof(struct words), 0);
}

TEST_LOOP(no_narrow_or_returning_update_is_lost, 2 * COUNT_OF(increments))
{
    struct race race = {words_by(_i % 2 ? PCPU_INDEX_CID : PCPU_INDEX_CPU),
                        .increment = increments[_i / 2]};

    run_interrupted(step, step, &race);
    ck_assert_int_eq(pcpu_sum_u32(&race.words->narrow[1]) + pcpu_sum(&race.words->wide) +
                         race.taken,
                     race.increments);
}

TEST_LOOP(a_narrow_word_wraps_and_spares_its_neighbours, 2)
{
    uint32_t *narrow = pcpu_new(struct words)->narrow, *word = &narrow[1 + _i], expected = 9;

    pin(0);
    pcpu_add_u32(word, UINT32_MAX);
    pcpu_add_u32(word, 3);
    pcpu_add_u32(word + 1, 7);
    require(!pcpu_compare_store_u32(word, &expected, 5) && expected == 2);
    require(pcpu_compare_store_u32(word, &expected, UINT32_MAX) && expected == 2);
    pin(1);
    pcpu_add_u32(word, 11);
    ck_assert_uint_eq(pcpu_sum_u32(word), 10);
    ck_assert_uint_eq(pcpu_sum_u32(word - 1), 0);
    ck_assert_uint_eq(pcpu_sum_u32(word + 1), 7);
}

TEST(add_return_and_exchange_give_the_callers_copy)
{
    int64_t *word = pcpu_new(int64_t);

    if (allowed_cpu_count() < 2)
        test_skip("only one CPU is allowed");
    pin(0);
    ck_assert_int_eq(pcpu_add_return(word, 5), 5);
    pin(1);
    ck_assert_int_eq(pcpu_exchange(word, INT64_MAX), 0);
    ck_assert_int_eq(pcpu_add_return(word, 1), INT64_MIN);
    ck_assert_int_eq(pcpu_exchange(word, 30), INT64_MIN);
    pin(0);
    ck_assert_uint_eq(pcpu_add_return_u64((uint64_t *)word, 2), 7);
    ck_assert_uint_eq(pcpu_exchange_u64((uint64_t *)word, 1), 7);
    ck_assert_int_eq(pcpu_sum(word), 31);
}

void use_long_long(void);

TEST(long_long_words_work)
{
    pin(0);
    use_long_long();
}
