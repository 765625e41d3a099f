/* Pools with PCPU_INDEX_USER, and pcpu_for_each_possible(). */
#include "pool/pools.h"
#include "pool/user/local_calls.h"

#include <limits.h>

#define IDS (pcpu_nr_cpus() + 70)
#define USER_POOL(...) POOL(.index = PCPU_INDEX_USER, .stride = 16 * page_bytes(), __VA_ARGS__)

TEST(it_takes_any_number_of_ids_but_no_node_and_no_sharing)
{
    struct pcpu_pool_attr numa = {.index = PCPU_INDEX_USER, .numa = true};
    struct pcpu_pool_attr shared = {.index = PCPU_INDEX_USER, .shared = true};

    require_error(pcpu_pool_create(&numa), NULL, EINVAL);
    require_error(pcpu_pool_create(&shared), NULL, EINVAL);
    pool_finish(USER_POOL(.nr_cpus = 1));
    pool_finish(USER_POOL(.nr_cpus = PCPU_MAX_CPUS));
}

TEST(its_ids_are_active_in_no_other_pool)
{
    struct pcpu_pool *pool = USER_POOL(.nr_cpus = IDS), *twin = USER_POOL(.nr_cpus = IDS);
    struct pcpu_pool *by_cpu = POOL(.nr_cpus = IDS, .stride = page_bytes());
    uint64_t cpus_before = pool_stats(by_cpu).nr_active_cpus;
    int64_t *word = object_create(pool, sizeof(*word), 0, NULL);

    pcpu_for_each_possible(word, id)
        *pcpu_ptr(word, id) = id;
    ck_assert_int_eq(pcpu_sum(word), IDS * (IDS - 1) / 2);
    ck_assert_int_eq(pcpu_max(word), IDS - 1);
    ck_assert_uint_eq(pool_stats(pool).nr_active_cpus, IDS);
    ck_assert_uint_eq(pool_stats(by_cpu).nr_active_cpus, cpus_before);
    pcpu_activate(IDS - 1);
    ck_assert_uint_eq(pool_stats(twin).nr_active_cpus, 1);
    pcpu_free(word);
    pool_finish(pool);
    pool_finish(twin);
    pool_finish(by_cpu);
}

TEST_LOOP(a_reused_object_has_its_initial_value_for_every_id, 2 * POLICIES)
{
    struct pcpu_pool *pool = USER_POOL(.nr_cpus = IDS, .populate = _i / 2, .robust = _i % 2);

    for (int64_t round = 0; round < 200; round++) {
        int64_t value = round % 3, *word = object_create(pool, 8, 0, value ? &value : NULL);

        require_everywhere(word, IDS, &value, sizeof(value));
        *pcpu_ptr(word, (int)(round * 7 % IDS)) = -1;
        pcpu_free(word);
    }
    pool_finish(pool);
}

TEST_LOOP(the_possible_loop_visits_each_id_and_activates_none, PCPU_INDEX_USER + 1)
{
    struct pcpu_pool *pool = POOL(.index = _i, .nr_cpus = IDS, .stride = page_bytes());
    int64_t *words = object_create(pool, 16, 0, NULL);
    uint64_t active = pool_stats(pool).nr_active_cpus;
    int visits = 0;

    pcpu_for_each_possible(&words[1], id)
        require(id == visits++);
    ck_assert_int_eq(visits, IDS);
    ck_assert_uint_eq(pool_stats(pool).nr_active_cpus, active);
    ck_assert_int_eq(pcpu_next_possible(words, INT_MIN), 0);
    ck_assert_int_eq(pcpu_next_possible(words, INT_MAX), -1);
    pcpu_free(words);
    pool_finish(pool);
}

TEST(calls_that_name_a_copy_or_cover_all_of_them_work)
{
    struct shard {
        struct pcpu_lock lock;
        int64_t peak;
    };
    struct pcpu_pool *pool = USER_POOL(.nr_cpus = IDS);
    struct shard *shards = object_create(pool, sizeof(*shards), 0, NULL);

    for (int round = 0; round < 2000; round++) {
        struct shard *shard = pcpu_lock_cpu(shards, lock, round % 2 ? IDS - 1 : 0);

        shard->peak++;
        pcpu_unlock(&shard->lock);
    }
    ck_assert_int_eq(pcpu_max_reset(&shards->peak, 5000), 1000);
    ck_assert_int_eq(pcpu_max(&shards->peak), 5000);
    pcpu_free(shards);
    pool_finish(pool);
}

struct attempt {
    local_caller *caller;
    void *object;
    int number;
};

static void make_call(void *context)
{
    const struct attempt *attempt = context;

    attempt->caller(attempt->object, attempt->number);
}

/* An active id is the hard case, since inline code would commit without asking the library. */
TEST_LOOP(a_call_that_needs_the_callers_copy_aborts, 3 * 3)
{
    local_caller *const callers[] = {local_call_0_1, local_call_0_2, local_call_today};
    bool robust = _i / 3 == 1, one_id = _i / 3 == 2;
    struct pcpu_pool *pool =
        USER_POOL(.name = "lcores", .nr_cpus = one_id ? 1 : IDS, .robust = robust);
    struct attempt attempt = {callers[_i % 3], object_create(pool, 64, 0, NULL), 0};

    pcpu_activate(pin(1));
    pcpu_for_each_possible(attempt.object, id)
        pcpu_ptr((char *)attempt.object, id);
    for (; attempt.caller(NULL, attempt.number); attempt.number++)
        expect_abort(make_call, &attempt, "pcpu: *the caller's copy*PCPU_INDEX_USER*lcores*");
    ck_assert_int_ge(attempt.number, _i % 3 ? 10 : 6);
    pcpu_free(attempt.object);
    pool_finish(pool);
}
