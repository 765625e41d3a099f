#include "base/sort.h"

#include "support/support.h"

static int by_value(const void *left, const void *right)
{
    uintptr_t first = *(const uintptr_t *)left, second = *(const uintptr_t *)right;

    return (first > second) - (first < second);
}

/* The keys differ in a random choice of bits, so every number and width of passes occurs. */
TEST(pointers_sort_as_qsort_sorts_them)
{
    struct rng rng = rng_start(0);

    for (int round = 0; round < 2000; round++) {
        void *sorted[SORT_MAX_COUNT], *expected[SORT_MAX_COUNT];
        size_t count = rng_below(&rng, round % 2 ? SORT_MAX_COUNT + 1 : 10);
        unsigned shift = 2 + (unsigned)rng_below(&rng, 10);
        uintptr_t mask = rng_next(&rng) >> (16 + rng_below(&rng, 40)) >> shift << shift;

        for (size_t i = 0; i < count; i++)
            sorted[i] = expected[i] = (void *)(rng_next(&rng) & mask);
        qsort(expected, count, sizeof(*expected), by_value);
        sort_pointers(sorted, count, shift);
        require(!memcmp(sorted, expected, count * sizeof(*sorted)));
    }
}
