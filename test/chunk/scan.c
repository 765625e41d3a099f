/* The portable scanner against known answers, and the vector one against the portable one. */
#include "chunk/scan.h"
#include "support/support.h"

TEST(the_portable_scanner_gives_known_answers)
{
    static const uint16_t longest[5 + SCAN_LANES] = {3, 9, 8, 9, 2};
    static const uint16_t align_fails[5 + SCAN_LANES] = {0, 8, 9, 0, 0};

    require(scanner_portable.find(longest, NULL, 0, 5, 8, UINT16_MAX) == 1);
    require(scanner_portable.find(longest, align_fails, 0, 5, 7, UINT16_MAX) == 1);
    require(scanner_portable.find(longest, align_fails, 0, 5, 8, UINT16_MAX) == 2);
    require(scanner_portable.find(longest, align_fails, 0, 5, 9, UINT16_MAX) == 3);
    require(scanner_portable.find(longest, align_fails, 4, 5, 3, UINT16_MAX) == 5);
    require(scanner_portable.find(longest, NULL, 0, 5, 7, 8) == 2);
    require(scanner_portable.find(longest, align_fails, 0, 5, 7, 7) == 1);
    require(scanner_portable.max(longest, 0, 5) == 9);
    require(scanner_portable.max(longest, 4, 5) == 2);
    require(scanner_portable.max(longest, 5, 5) == 0);
}

/* Around the values at which a signed or a wrapping compare would go wrong. */
static const uint16_t edges[] = {0, 1, 2, 255, 256, 0x7fff, 0x8000, 0x8001, 0xfffe, 0xffff};

/* A row on the heap with no more padding than is promised, for ASan to watch. */
static uint16_t *random_row(struct rng *rng, size_t count)
{
    uint16_t *row = calloc(count + SCAN_LANES, sizeof(*row));
    size_t one_in = rng_between(rng, 1, 30);

    require(row);
    for (size_t i = 0; i < count; i++)
        if (rng_below(rng, one_in) == 0)
            row[i] = edges[rng_below(rng, COUNT_OF(edges))];
    return row;
}

TEST(the_vector_scanner_agrees_with_the_portable_one)
{
    const struct scanner *vector = scanner_best(), *portable = &scanner_portable;
    struct rng rng = rng_start(0);

    if (vector == portable)
        test_skip("this CPU has no vector scanner");
    for (size_t round = 0; round < 1000; round++) {
        size_t count = round % 70;
        uint16_t *longest = random_row(&rng, count);
        uint16_t *align_fails = round % 3 ? random_row(&rng, count) : NULL;

        for (size_t from = 0; from <= count; from++) {
            require(vector->max(longest, from, count) == portable->max(longest, from, count));
            for (const uint16_t *need = edges + 1; need < edges + COUNT_OF(edges); need++)
                for (const uint16_t *most = need; most < edges + COUNT_OF(edges); most++)
                    require(vector->find(longest, align_fails, from, count, *need, *most) ==
                            portable->find(longest, align_fails, from, count, *need, *most));
        }
        free(longest);
        free(align_fails);
    }
}
