/* Where the layer differs from librseq, as docs/migrating.md lists it. */
#include "compat/pools.h"

#include <pcpu/pcpu.h>

TEST(only_the_cpus_that_are_named_become_active)
{
    struct rseq_mempool *pool = make_pool(.item_bytes = 8, .nr_cpus = 512, .policy = COW_ZERO);
    int64_t *item = made(rseq_mempool_percpu_zmalloc(pool));

    *rseq_percpu_ptr(item, 400) = 5;
    pcpu_activate(500);
    *(int64_t *)((uintptr_t)item + 500 * RSEQ_MEMPOOL_STRIDE) = 7;
    ck_assert_int_eq(pcpu_sum(item), 12);

    rseq_mempool_percpu_free(item);
    item = made(rseq_mempool_percpu_zmalloc(pool));
    ck_assert_int_eq(pcpu_sum(item), 0);
    require(resident_pages((char *)item + 450 * RSEQ_MEMPOOL_STRIDE, RSEQ_MEMPOOL_STRIDE) == 0);
}

TEST(a_set_applies_the_initial_value_and_zeroes_the_rest)
{
    struct rseq_mempool_set *set = made(rseq_mempool_set_create());
    char value[100];

    require(!rseq_mempool_set_add_pool(set, make_pool(.item_bytes = 2048, .nr_cpus = NR_CPUS)));
    char *item = made(rseq_mempool_set_malloc(set, 2048));
    copies_fill(item, 0xee, 2048);
    rseq_mempool_free(item);

    item = made(rseq_mempool_set_malloc_init(set, memset(value, 3, 100), 100));
    require(copies_hold(item, 3, 100) && copies_hold(item + 100, 0, 2048 - 100));
    require(copies_hold(made(rseq_mempool_set_zmalloc(set, 9)), 0, 2048));
}

TEST(a_poison_of_zero_is_none)
{
    const uintptr_t zero = 0;
    struct rseq_mempool *pool = make_pool(.item_bytes = 64, .nr_cpus = NR_CPUS, .poison = &zero);
    char *item = made(rseq_mempool_percpu_malloc(pool));

    if (UNDER_ASAN)
        test_skip("AddressSanitizer forbids reading a freed item");
    copies_fill(item, 0x11, 64);
    rseq_mempool_percpu_free(item);
    require(copies_hold(item, 0x11, 64));
}

TEST(malloc_zeroes)
{
    const uintptr_t zero = 0;
    struct rseq_mempool *pool = make_pool(.item_bytes = 64, .nr_cpus = NR_CPUS, .poison = &zero);
    char *item = made(rseq_mempool_percpu_malloc(pool));

    copies_fill(item, 0x11, 64);
    rseq_mempool_percpu_free(item);
    for (int i = 0; i < 100; i++)
        require(copies_hold(made(rseq_mempool_percpu_malloc(pool)), 0, 64));
}

static void overwrite(void *item)
{
    require(copies_hold(item, 'a', 8));
    copies_fill(item, 'b', 8);
}

TEST(a_cow_init_pool_survives_fork)
{
    struct rseq_mempool *pool = make_pool(.item_bytes = 8, .nr_cpus = NR_CPUS, .policy = COW_INIT);
    char *item = made(rseq_mempool_percpu_malloc_init(pool, "aaaaaaaa", 8));

    child_join(child_start(overwrite, item));
    require(copies_hold(item, 'a', 8));
}

TEST(the_stride_and_the_cpu_count_have_limits)
{
    make_pool(.stride = PCPU_MAX_STRIDE, .item_bytes = PCPU_MAX_STRIDE, .global = true);
    make_pool(.nr_cpus = PCPU_MAX_CPUS, .policy = COW_ZERO);
    require_error(try_pool(.stride = 2 * PCPU_MAX_STRIDE), NULL, EINVAL);
    require_error(try_pool(.nr_cpus = PCPU_MAX_CPUS + 1), NULL, EINVAL);
    require_error(try_pool(.item_bytes = SIZE_MAX), NULL, EINVAL);
    require_error(try_pool(.item_bytes = SIZE_MAX, .stride = SIZE_MAX), NULL, EINVAL);
}

TEST(null_does_not_crash)
{
    struct rseq_mempool_set *set = made(rseq_mempool_set_create());

    require_error(rseq_mempool_percpu_malloc(NULL), NULL, EINVAL);
    require_error(rseq_mempool_percpu_zmalloc(NULL), NULL, EINVAL);
    require_error(rseq_mempool_percpu_malloc_init(NULL, "", 1), NULL, EINVAL);
    require_error(rseq_mempool_set_percpu_malloc(NULL, 1), NULL, EINVAL);
    require_error(rseq_mempool_set_add_pool(set, NULL), -1, EINVAL);
    require_error(rseq_mempool_set_add_pool(NULL, make_pool(.item_bytes = 8)), -1, EINVAL);
    require(rseq_mempool_set_destroy(NULL) == 0);
    rseq_mempool_percpu_free(NULL);
}

static void leak(void *name)
{
    struct rseq_mempool *pool = make_pool(.name = name, .robust = true);

    rseq_mempool_percpu_malloc(pool);
    rseq_mempool_destroy(pool);
}

TEST(a_long_name_is_cut_between_characters)
{
    char name[PCPU_MAX_NAME + 2] = {0};

    memcpy((char *)memset(name, 'n', PCPU_MAX_NAME) + PCPU_MAX_NAME - 1, "\xc3\xa9", 3);
    expect_abort(leak, name, "*%.*s[\"' :,]*", PCPU_MAX_NAME - 1, name);
}
