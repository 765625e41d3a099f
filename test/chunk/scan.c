/* The searches over hints, against known answers and against plain loops. */
#include "chunk/scan.h"
#include "support/support.h"

TEST(a_scan_gives_known_answers)
{
    static const uint16_t longest[5 + SCAN_LANES] = {3, 9, 8, 9, 2};
    static const uint16_t align_fails[5 + SCAN_LANES] = {0, 8, 9, 0, 0};

    require(scan_find(longest, NULL, 0, 5, 8, UINT16_MAX) == 1);
    require(scan_find(longest, align_fails, 0, 5, 7, UINT16_MAX) == 1);
    require(scan_find(longest, align_fails, 0, 5, 8, UINT16_MAX) == 2);
    require(scan_find(longest, align_fails, 0, 5, 9, UINT16_MAX) == 3);
    require(scan_find(longest, align_fails, 4, 5, 3, UINT16_MAX) == 5);
    require(scan_find(longest, NULL, 0, 5, 7, 8) == 2);
    require(scan_find(longest, align_fails, 0, 5, 7, 7) == 1);
    require(scan_max(longest, 0, 5) == 9);
    require(scan_max(longest, 4, 5) == 2);
    require(scan_max(longest, 5, 5) == 0);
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

static size_t plain_find(const uint16_t *hints, const uint16_t *align_fails, size_t from,
                         size_t count, uint16_t need, uint16_t most)
{
    for (; from < count; from++) {
        size_t room = hints[from];

        if (align_fails && align_fails[from])
            room = min_size(room, align_fails[from] - 1U);
        if (need <= room && room <= most)
            break;
    }
    return from;
}

static size_t plain_max(const uint16_t *hints, size_t from, size_t count)
{
    size_t best = 0;

    for (; from < count; from++)
        best = max_size(best, hints[from]);
    return best;
}

TEST(a_scan_agrees_with_a_plain_loop)
{
    struct rng rng = rng_start(0);

    for (size_t round = 0; round < 1000; round++) {
        size_t count = round % 70;
        uint16_t *longest = random_row(&rng, count);
        uint16_t *align_fails = round % 3 ? random_row(&rng, count) : NULL;

        for (size_t from = 0; from <= count; from++) {
            require(scan_max(longest, from, count) == plain_max(longest, from, count));
            for (const uint16_t *need = edges + 1; need < edges + COUNT_OF(edges); need++)
                for (const uint16_t *most = need; most < edges + COUNT_OF(edges); most++)
                    require(scan_find(longest, align_fails, from, count, *need, *most) ==
                            plain_find(longest, align_fails, from, count, *need, *most));
        }
        free(longest);
        free(align_fails);
    }
}
