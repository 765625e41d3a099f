/* The counters' pool, whose stride has a skew, with more ids than the machine has. */
#include "cpu/cpu.h"
#include "ops/sums/quota.h"
#include "pool/pool.h"

#include <pcpu/sum.h>
#include <sys/mman.h>

enum {
    MANY_IDS = 70, /* A stride begins at every cache line of a 4 KiB page. */
    FEW_IDS = 3,   /* With these, a discard does not ask the pagemap. */
    PAGES = 24,
};

static size_t page_words;

static void pretend_ids(int ids)
{
    if (pcpu_nr_cpus() < ids)
        cpu_config.count = (unsigned)ids;
    page_words = page_bytes() / sizeof(int64_t);
}

static int64_t *counter_create(void)
{
    struct pcpu_counter *counter = pcpu_counter_create();

    require(counter && pcpu_counter_sum(counter) == 0);
    return (int64_t *)counter;
}

static bool is_audited(void)
{
    return audit_is_on(&pool_for_counters()->allocator.audit);
}

/* How many pages have been written, among the first `pages` of each id's stride. */
static size_t written_pages(const int64_t *counter, int ids, size_t pages)
{
    size_t total = 0;

    for (int id = 0; id < ids; id++)
        total += page_table_count(range_first_page(range_of(counter), id), pages * page_bytes())
                     .private_pages;
    return total;
}

TEST(a_counters_copies_fall_in_different_cache_sets)
{
    uint64_t sets = 0;
    int64_t *counter;

    pretend_ids(MANY_IDS);
    counter = counter_create();
    for (int id = 0; id < 64; id++)
        sets |= (uint64_t)1 << (uintptr_t)pcpu_ptr(counter, id) / 64 % 64;
    require(sets == (is_audited() ? sets & -sets : UINT64_MAX));
}

TEST(an_id_adds_inline_after_its_first_add_unless_the_pool_is_robust)
{
    struct pcpu_counter *counter = (struct pcpu_counter *)counter_create();
    bool may_inline = pcpu_paths() & PCPU_PATH_RSEQ && range_of(counter)->abi.id_limit;
    int64_t added = 0, inline_adds = 0;

    require(!pcpu_abi_try_counter_add(counter, 1));
    for (; added < 100; added++) {
        pcpu_counter_add(counter, 1);
        inline_adds += pcpu_abi_try_counter_add(counter, 1);
    }
    require(may_inline ? inline_adds > 0 : inline_adds == 0);
    require(pcpu_counter_sum(counter) == added + inline_adds);
}

/* Each thread that runs has an id, and inline code must find the copy that a sum reads. */
static void add_a_million(void *counter, int index)
{
    pin(index);
    for (int i = 0; i < 1000000; i++)
        pcpu_counter_add(counter, 1);
}

TEST(inline_adds_of_every_id_reach_the_sum)
{
    struct pcpu_counter *counter = (struct pcpu_counter *)counter_create();

    threads_run(4, add_a_million, counter);
    require(pcpu_counter_sum(counter) == 4000000);
}

/* Only some ids write each page, so that a discard has copies to pass over. */
static int64_t value_for(const int64_t *counter, int id)
{
    return (page_of(offset_of(counter)) + (size_t)id) % 3 ? 0 : (int64_t)offset_of(counter) + 1;
}

static void refill(int64_t **counters, size_t count, int ids)
{
    for (size_t i = 0; i < count; i++) {
        if (counters[i])
            continue;
        counters[i] = counter_create();
        for (int id = 0; id < ids; id++)
            if (value_for(counters[i], id))
                *pcpu_ptr(counters[i], id) = value_for(counters[i], id);
    }
}

/* Frees the counters on the pages in the mask, and gives those pages back. */
static void free_pages(int64_t **counters, size_t count, uint64_t mask)
{
    for (size_t i = 0; i < count; i++)
        if (counters[i] && mask >> page_of(offset_of(counters[i])) % 64 & 1) {
            pcpu_counter_destroy((struct pcpu_counter *)counters[i]);
            counters[i] = NULL;
        }
    pcpu_pool_trim(NULL);
}

TEST_LOOP(a_discard_spares_live_counters_and_leaves_zeros, 2)
{
    int ids = _i ? MANY_IDS : FEW_IDS;
    struct rng rng = rng_start(_i);
    int64_t **counters;
    size_t count;

    pretend_ids(ids);
    count = PAGES * page_words;
    counters = calloc(count, sizeof(*counters));
    require(counters);
    for (int round = 0; round < 6; round++) {
        refill(counters, count, ids);
        free_pages(counters, count, rng_next(&rng));
        for (size_t i = 0; i < count; i++)
            for (int id = 0; counters[i] && id < ids; id++)
                require(*pcpu_peek(counters[i], id) == value_for(counters[i], id));
    }
    ck_assert_int_eq(pcpu_pool_check(&counter_pool), 0);
    free(counters);
}

TEST_LOOP(a_page_that_two_discards_share_goes_back, 2)
{
    int ids = _i ? MANY_IDS : FEW_IDS;
    int64_t **counters, *first;
    size_t count;

    pretend_ids(ids);
    if (is_audited())
        test_skip("an audited pool has no skew");
    count = PAGES * page_words;
    counters = calloc(count, sizeof(*counters));
    require(counters);
    refill(counters, count, ids);
    first = counters[0];
    require(offset_of(first) < page_bytes());
    free_pages(counters, count, 0xaaaaaaaaaaaaaaaa);
    require(written_pages(first, ids, PAGES + 2) > (size_t)ids);
    free_pages(counters, count, ~(uint64_t)1);
    ck_assert_uint_le(written_pages(first, ids, PAGES + 2), 2 * ids);
    free(counters);
}

/* A page that an occupied neighbour shares stays populated, and must not count as work left. */
TEST(rounds_that_stop_between_ids_come_to_an_end)
{
    struct arena *arena = &counter_pool.allocator.arena;
    int64_t **counters;

    pretend_ids(MANY_IDS);
    if (is_audited())
        test_skip("an audited pool has no skew");
    counters = calloc(PAGES * page_words, sizeof(*counters));
    require(counters);
    refill(counters, PAGES * page_words, MANY_IDS);
    arena_fix_reserve(arena, 1);
    for (size_t i = 0; i < PAGES * page_words; i++)
        if (page_of(offset_of(counters[i])) % 4)
            arena_free(arena, (void *[]){counters[i]}, 1, 0);
    require(arena_has_due_pages(arena));
    for (size_t round = 0; round < (size_t)3 * PAGES; round++)
        arena_reclaim(arena, 0);
    require(!arena_has_due_pages(arena));
    free(counters);
}

/* The last counter of a page lies on the next page of memory, for all but a few ids. */
TEST(the_pages_of_a_copy_are_reported_where_it_lies)
{
    int64_t *counter;
    struct pcpu_stats before, after;

    pretend_ids(MANY_IDS);
    if (is_audited())
        test_skip("an audited pool has no skew");
    do
        counter = counter_create();
    while (offset_of(counter + 1) != range_of(counter)->layout->usable_bytes);
    require(pcpu_pool_stats(&counter_pool, &before) == 0);
    for (int id = 1; id < MANY_IDS; id++) {
        *pcpu_ptr(counter, id) = 1;
        require(pcpu_populated(counter, id) == 1);
    }
    require(pcpu_pool_stats(&counter_pool, &after) == 0);
    ck_assert_uint_eq(after.populated_pages - before.populated_pages, MANY_IDS - 1);
}

/* Quotas */

#define BATCH INT64_C(64)

static int64_t *word_of(const struct pcpu_quota *quota)
{
    return *(int64_t *const *)(const void *)quota;
}

TEST(a_quota_is_not_summed_for_ids_that_are_only_possible)
{
    struct pcpu_quota *quota;

    pretend_ids(MANY_IDS);
    quota = pcpu_quota_create(BATCH);
    require(quota);
    (void)pcpu_ptr(word_of(quota), MANY_IDS - 1);
    require(!mprotect(base_of(word_of(quota)), page_bytes(), PROT_NONE));
    require(pcpu_quota_compare(quota, 4 * BATCH + 1) == -1);
    require(pcpu_quota_compare(quota, -4 * BATCH - 1) == 1);
}

/* Each id is left as its first add would leave it: active, with most of a batch unreported. */
TEST(a_quotas_bound_grows_with_each_id)
{
    struct pcpu_quota *quota;

    pretend_ids(MANY_IDS);
    quota = pcpu_quota_create(BATCH);
    require(quota);
    for (int step = 1; step <= MANY_IDS; step++) {
        *pcpu_ptr(word_of(quota), step * 9 % MANY_IDS) = 2 * (BATCH - 1);
        require_value(quota, BATCH, step * (BATCH - 1));
    }
}
