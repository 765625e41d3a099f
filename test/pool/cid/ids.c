/* A pool that is indexed by concurrency id: its attributes, and its own set of active ids. */
#include "pool/cid/fixture.h"
#include "support/model/walk.h"

#define STRIDE (32 * page_bytes())

TEST(an_index_that_cannot_work_is_refused)
{
    const struct pcpu_pool_attr refused[] = {
        {.index = (enum pcpu_index)3},
        {.index = (enum pcpu_index) - 1},
        {.index = PCPU_INDEX_CID, .numa = true},
        {.index = PCPU_INDEX_CID, .nr_cpus = pcpu_nr_cpus() > 1 ? pcpu_nr_cpus() - 1 : -1},
        {.index = PCPU_INDEX_CID, .reserved[0] = 1},
        {.index = PCPU_INDEX_CID, .reserved[30] = 1},
    };

    for (size_t i = 0; i < COUNT_OF(refused); i++)
        require_error(pcpu_pool_create(&refused[i]), NULL, EINVAL);
    pool_finish(POOL(.index = PCPU_INDEX_CID));
    pool_finish(POOL(.index = PCPU_INDEX_CID, .nr_cpus = pcpu_nr_cpus()));
    pool_finish(POOL(.index = PCPU_INDEX_CID, .nr_cpus = PCPU_MAX_CPUS));
}

TEST(an_id_is_active_in_its_own_pool_alone)
{
    struct pcpu_pool *pools[] = {CID_POOL(), CID_POOL(), POOL(.nr_cpus = IDS)};
    int64_t *words[COUNT_OF(pools)];

    for (size_t i = 0; i < COUNT_OF(pools); i++)
        words[i] = object_create(pools[i], sizeof(int64_t), 0, &(int64_t){5});
    *pcpu_ptr(words[0], LAST_ID) += 30;
    pcpu_for_each_active(words[0], id)
        require(id == 0 || id == LAST_ID);
    ck_assert_int_eq(pcpu_sum(words[0]), 40);
    ck_assert_uint_eq(pool_stats(pools[0]).nr_active_cpus, 2);
    require(count_active(words[1]) == 1 && count_active(words[2]) == 1);
}

static void require_untouched(const void *object, int id)
{
    require_msg(!page_table_count((const char *)object + id * STRIDE, 1).pages,
                "the stride of id %d was touched", id);
}

/* A pool that batches would not hand back at once the object that was freed last. */
TEST_LOOP(cpus_that_other_pools_activated_cost_nothing, POLICIES * 2)
{
    struct pcpu_pool *pool;
    int64_t *last = NULL;
    int reused = 0;

    setenv("PCPU_QUARANTINE_BYTES", "0", true);
    setenv("PCPU_RED_ZONES", "0", true);
    pool = CID_POOL(.stride = STRIDE, .populate = _i / 2, .robust = _i % 2);
    activate_every_cpu();
    pin(0);
    for (int round = 0; round < 100; round++) {
        int64_t *word = object_create(pool, sizeof(*word), 0, NULL);

        require(pcpu_sum(word) == 0 && count_active(word) == 1);
        require(*pcpu_peek(word, LAST_ID) == 0 && pcpu_populated(word, LAST_ID) == 0);
        *pcpu_ptr(word, 0) = 7;
        reused += word == last;
        pcpu_free(last = word);
    }
    ck_assert_int_gt(reused, 90);
    for (int id = 1; id < IDS; id++)
        require_untouched(last, id);
    ck_assert_uint_eq(pool_stats(pool).nr_active_cpus, 1);
    ck_assert_uint_eq(pcpu_pool_trim(pool), page_bytes());
    pool_finish(pool);
}

/* The model brings ids into use one by one, and verifies every copy of every object. */
TEST_LOOP(ids_that_become_active_late_match_the_model, POLICIES * 2)
{
    static struct walk walk;
    struct pcpu_pool *pool = CID_POOL(.stride = STRIDE, .populate = _i / 2, .robust = _i % 2);
    size_t descriptors = descriptor_count(), threads = thread_count();

    walk_start(&walk, pool, rng_start(_i));
    walk_run(&walk, 2500);
    model_verify(&walk.model);
    ck_assert_uint_eq(pool_stats(walk.pool).nr_active_cpus, WALK_CPUS - 1);
    require(descriptor_count() == descriptors && thread_count() == threads);
    walk_free_all(&walk);
    pool_finish(walk.pool);
}

TEST(a_late_id_has_no_clean_page_touched)
{
    struct pcpu_pool *pool = CID_POOL(.stride = STRIDE);
    char *first = object_create(pool, page_bytes(), page_bytes(), NULL);

    *pcpu_ptr(first, LAST_ID) = 1;
    for (int i = 0; i < 8; i++)
        require_untouched(object_create(pool, page_bytes(), page_bytes(), NULL), LAST_ID);
}

enum {
    RACERS = 3,
    HELD = 40,
    ROUNDS_PER_ID = 4,
};

/* Each thread brings in ids while the others reset objects, at first singly and then in batches. */
static void recycle_on_ever_more_ids(void *pool, int index)
{
    const int64_t initial = index % 2 ? 0x5a : 0;
    int64_t *held[HELD];

    pin(index);
    for (int round = 0; round < IDS * ROUNDS_PER_ID; round += 1 + IDS / 64) {
        int newest = round / ROUNDS_PER_ID;

        for (int i = 0; i < HELD; i++) {
            held[i] = object_create(pool, sizeof(initial), 0, &initial);
            require_everywhere(held[i], IDS, &initial, sizeof(initial));
            *pcpu_ptr(held[i], newest) = -1;
            *pcpu_ptr(held[i], i % (newest + 1)) = -1;
        }
        pcpu_free_bulk((void **)held, HELD);
    }
}

TEST_LOOP(new_objects_are_right_while_ids_become_active, POLICIES)
{
    struct pcpu_pool *pool = CID_POOL(.stride = STRIDE, .populate = _i);

    activate_every_cpu();
    threads_run(RACERS, recycle_on_ever_more_ids, pool);
    pool_finish(pool);
}

struct family {
    struct pcpu_pool *pool;
    int64_t *word;
};

static void use_more_ids(void *context)
{
    struct family *family = context;

    pcpu_add(family->word, 100);
    *pcpu_ptr(family->word, LAST_ID - 1) = 20;
    require(pcpu_sum(family->word) == 123);
    pcpu_free(family->word);
    for (int i = 0; i < 100; i++)
        require_everywhere(object_create(family->pool, 8, 0, NULL), IDS, NULL, 8);
    require(pcpu_pool_check(family->pool) == 0);
}

TEST(a_child_inherits_the_active_ids_and_adds_its_own)
{
    struct family family = {.pool = CID_POOL()};

    family.word = object_create(family.pool, sizeof(int64_t), 0, NULL);
    *pcpu_ptr(family.word, LAST_ID) = 3;
    child_join(child_start(use_more_ids, &family));
    require(pcpu_sum(family.word) == 3 && count_active(family.word) == 2);
}

static void write_after_free(void *pool)
{
    int64_t *word = object_create(pool, sizeof(*word), 0, NULL), *copy = pcpu_ptr(word, LAST_ID);

    pcpu_free(word);
    *copy = 1;
    pcpu_pool_check(pool);
}

static void add_to_a_copy(void *pool)
{
    int64_t *word = object_create(pool, sizeof(*word), 0, NULL);

    pcpu_add(pcpu_ptr(word, 1), 1);
}

static void name_a_missing_id(void *pool)
{
    (void)pcpu_ptr(object_create(pool, 8, 0, NULL), IDS);
}

TEST(misuse_is_reported)
{
    struct pcpu_pool *robust = CID_POOL(.name = "ids", .robust = true);

    if (!UNDER_ASAN) /* It reports the write itself. */
        expect_abort(write_after_free, robust, "pcpu: write after free *\"ids\"");
    expect_abort(add_to_a_copy, robust, "pcpu: CPU 1's copy passed in place of the object *");
    expect_abort(name_a_missing_id, CID_POOL(), "pcpu: no such CPU: %d *", IDS);
}
