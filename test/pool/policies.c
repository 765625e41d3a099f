/* What each populate policy costs, and that inactive CPUs cost nothing. */
#include "pools.h"

enum {
    CPUS = 512,
    IN_USE = 300,
};

static const char value[64] = "the initial value";

static struct page_counts pages_of(const void *object, int cpu)
{
    uintptr_t base = (uintptr_t)object & -PCPU_MAX_STRIDE;

    return page_table_count((void *)(base + cpu * PCPU_DEFAULT_STRIDE), PCPU_DEFAULT_STRIDE);
}

static void require_others_untouched(const void *object)
{
    for (int cpu = 1; cpu < CPUS; cpu++)
        require_msg(cpu == IN_USE || !pages_of(object, cpu).pages, "CPU %d was touched", cpu);
}

/* Zeros, a value that repeats, and new values, in new and in recycled space. */
TEST_LOOP(an_inactive_stride_is_never_read_or_written, POLICIES)
{
    struct pcpu_pool *pool = POOL(.nr_cpus = CPUS, .populate = _i);
    void *kept[] = {object_create(pool, 4, 0, NULL),
                    object_create(pool, 4, 0, _i == PCPU_POPULATE_COW_ZERO ? NULL : value)};
    struct rng rng = rng_start(0);
    void *objects[200];

    for (int round = 0; round < 3; round++) {
        for (size_t i = 0; i < COUNT_OF(objects); i++) {
            uint64_t fresh[8] = {rng_next(&rng)};
            const void *choices[] = {NULL, value, fresh};
            const void *initial = choices[_i == PCPU_POPULATE_COW_ZERO ? 0 : i % 3];
            size_t size = initial ? 64 : i % 30 ? 24 : 40 * KIB;

            objects[i] = object_create(pool, size, 0, initial);
            require_everywhere(objects[i], i % 16 ? 2 : CPUS, initial, size);
            memset(pcpu_ptr(objects[i], IN_USE), 0xff, size);
        }
        require(pcpu_pool_check(pool) == 0 && pool_stats(pool).nr_active_cpus == 2);
        require(pcpu_populated(objects[0], IN_USE) && !pcpu_populated(objects[0], IN_USE + 1));
        pcpu_free_bulk(objects, COUNT_OF(objects));
        if (round == 1)
            pcpu_pool_trim(pool);
    }
    require_others_untouched(kept[0]);
    require_others_untouched(kept[1]);
    pool_finish(pool);
}

TEST_LOOP(new_space_is_not_touched_on_any_cpu, POLICIES)
{
    struct pcpu_pool *pool = POOL(.nr_cpus = CPUS, .populate = _i);
    void *object = NULL;

    pin(0); /* a refill that migrates may give some back, and that space is no longer new */
    pcpu_activate(IN_USE);
    for (int i = 0; i < 5000; i++)
        object = object_create(pool, 64, 0, NULL);
    require(!pages_of(object, 0).pages && !pages_of(object, IN_USE).pages);
    pool_finish(pool);
}

TEST_LOOP(a_repeated_value_costs_a_page_only_where_it_is_written, 2)
{
    struct pcpu_pool *pool =
        POOL(.nr_cpus = CPUS, .populate = _i ? PCPU_POPULATE_COW_INIT : PCPU_POPULATE_AUTO);
    char *object = NULL;

    pcpu_activate(IN_USE);
    for (int i = 0; i < 5000; i++)
        object = object_create(pool, 64, 0, value);
    require(!pages_of(object, 0).private_pages && !pages_of(object, IN_USE).private_pages);
    *pcpu_ptr(object, IN_USE) = 0;
    require(pcpu_populated(object, IN_USE) == 1 && pages_of(object, IN_USE).private_pages == 1);
    require_everywhere(object, IN_USE, value, 64);
    if (pcpu_paths() & (PCPU_PATH_PAGEMAP_SCAN | PCPU_PATH_PAGEMAP_READ))
        require(pcpu_populated(object, 0) == 0 && pool_stats(pool).populated_pages == 1);
    pool_finish(pool);
}

TEST(values_that_repeat_in_turn_get_pages_of_their_own)
{
    struct pcpu_pool *pool = POOL(.nr_cpus = 4);
    void *object = NULL;

    for (uint64_t i = 0; i < 6000; i++) {
        uint64_t initial[5] = {1 + i % 3};

        object = object_create(pool, sizeof(initial), 0, initial);
        require_everywhere(object, 4, initial, sizeof(initial));
    }
    require(pages_of(object, 0).private_pages <= 3);
    pool_finish(pool);
}

TEST(cow_zero_writes_a_value_for_every_cpu_and_zeroes_it_again)
{
    struct pcpu_pool *pool = POOL(.nr_cpus = 64, .populate = PCPU_POPULATE_COW_ZERO);
    void *object;

    pin(0);
    object = object_create(pool, 64, 0, value);
    require_everywhere(object, 64, value, 64);
    require(pcpu_populated(object, 63) == 1 && pool_stats(pool).nr_active_cpus == 1);
    pcpu_free(object);
    require(object_create(pool, 64, 0, NULL) == object);
    for (int cpu = 0; cpu < 64; cpu++)
        require(is_filled(pcpu_ptr(object, cpu), 0, 64));
    pool_finish(pool);
}

TEST_LOOP(mappings_follow_the_policy, POLICIES)
{
    struct pcpu_pool *pool = POOL(.nr_cpus = 64, .populate = _i);
    size_t before = mapping_count(), slack = UNDER_SANITIZER ? 30 : 4;

    object_create(pool, 8, 0, NULL);
    require((mapping_count() - before > slack) == (_i == PCPU_POPULATE_COW_INIT));
    object_create(pool, 8, 0, value);
    require((mapping_count() - before > slack) == (_i != PCPU_POPULATE_COW_ZERO));
    require(mapping_count() - before <= 64 + 2 * slack);
    pool_finish(pool);
}

/* The kernel's default limit is 65,530. */
TEST(a_million_values_at_512_cpus_fit_in_the_default_number_of_mappings)
{
    struct pcpu_pool *pool = POOL(.nr_cpus = CPUS);
    void *object = NULL;

    if (UNDER_SANITIZER)
        test_skip("too slow under a sanitizer");
    for (int i = 0; i < 1000000; i++)
        object = object_create(pool, 64, 0, value);
    require_everywhere(object, CPUS, value, 64);
    require(mapping_count() < 20000);
    pool_finish(pool);
}
