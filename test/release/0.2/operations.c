/* The inline functions and macros that release 0.2 added, as a program of that time has them. */
#include "support/support.h"

#include <pcpu/pcpu.h>

TEST(the_library_is_no_older_than_the_headers)
{
    require(pcpu_version() >= PCPU_VERSION && PCPU_VERSION == PCPU_VERSION_OF(0, 2, 0));
}

TEST_LOOP(words_of_each_type_are_updated_in_pools_of_either_index, 2)
{
    struct pcpu_pool *pool =
        pcpu_pool_create(&(struct pcpu_pool_attr){.index = _i ? PCPU_INDEX_CID : PCPU_INDEX_CPU});
    struct {
        int64_t low, high;
        uint64_t count, least, most;
        double seconds;
    } first = {.least = UINT64_MAX}, *words = pcpu_pool_alloc_init(pool, sizeof(first), 0, &first);
    uint64_t expected = 0;

    for (int i = 1; i <= 4; i++) {
        pin(i);
        pcpu_store_min(&words->low, -i);
        pcpu_store_max(&words->high, i);
        pcpu_add_u64(&words->count, 1);
        pcpu_store_min_u64(&words->least, (uint64_t)i);
        pcpu_store_max_u64(&words->most, UINT64_MAX / (uint64_t)i);
        pcpu_add_double(&words->seconds, 0.25);
    }
    while (!pcpu_compare_store_u64(&words->count, &expected, expected + 10))
        continue;
    require(pcpu_min(&words->low) == -4 && pcpu_max(&words->high) == 4);
    require(pcpu_min_u64(&words->least) == 1 && pcpu_max_u64(&words->most) == UINT64_MAX);
    require(pcpu_sum_u64(&words->count) == 14 && pcpu_sum_double(&words->seconds) == 1);
}
