/* Layouts that deceive an index, built on purpose, and damage that must be noticed. */
#include "chunk/hints.h"
#include "model.h"

/* A chunk in which every unit is an object. */
static struct model *model_full(size_t blocks)
{
    struct model *model = model_create(blocks * BLOCK_UNITS);

    model_alloc_at(model, 0, 1, 1, model->units);
    return model;
}

TEST_LOOP(equal_holes_differ_by_alignment, 2)
{
    struct model *model = model_full(3);
    size_t aligned = _i ? 2 * BLOCK_UNITS + 64 : 64; /* in another block, or in the same */

    model_free(model, 5, 13);
    require(model_find(model, 8, 8) == CHUNK_NO_FIT);
    model_free(model, aligned, aligned + 8);
    require(model_find(model, 8, 8) == aligned);
    require(model_find(model, 8, 1) == 5);
    require(model_find(model, 5, 8) == 8); /* the align_fail of 8 units must not hide this */
    model_alloc_at(model, aligned, 8, 8, 1);
    require(model_find(model, 8, 8) == CHUNK_NO_FIT);
    model_free(model, 13, 16);
    require(model_find(model, 8, 8) == 8);
    model_destroy(model);
}

TEST(a_run_may_cross_blocks)
{
    struct model *model = model_full(5);
    size_t from = BLOCK_UNITS - 3, units = 2 * BLOCK_UNITS + 7;

    model_free(model, from, BLOCK_UNITS);
    model_free(model, (size_t)3 * BLOCK_UNITS, from + units);
    require(model_find(model, 5, 1) == CHUNK_NO_FIT);
    model_free(model, BLOCK_UNITS, (size_t)3 * BLOCK_UNITS);
    require(model_find(model, units, 1) == from);
    require(model_find(model, units + 1, 1) == CHUNK_NO_FIT);
    require(model_find(model, units, 2) == CHUNK_NO_FIT);
    require(model_find(model, units - 3, BLOCK_UNITS) == BLOCK_UNITS);
    require(model_find(model, 1, (size_t)2 * BLOCK_UNITS) == (size_t)2 * BLOCK_UNITS);
    model_destroy(model);
}

/* The run grows in the second block, and the align_fail to forget is the first block's. */
TEST(an_align_fail_is_forgotten_when_its_run_grows_elsewhere)
{
    struct model *model = model_full(2);

    model_free(model, BLOCK_UNITS - 7, BLOCK_UNITS + 7);
    require(model_find(model, 8, 8) == CHUNK_NO_FIT);
    model_free(model, BLOCK_UNITS + 7, BLOCK_UNITS + 8);
    require(model_find(model, 8, 8) == BLOCK_UNITS);
    model_destroy(model);
}

TEST(a_best_fit_passes_over_longer_runs)
{
    struct model *model = model_full(3);

    model_free(model, 0, 100);
    model_free(model, BLOCK_UNITS + 8, BLOCK_UNITS + 8 + 20 + BEST_FIT_SLACK + 1);
    require(model_find_best_fit(model, 20, 1) == CHUNK_NO_FIT);
    model_free(model, 2 * BLOCK_UNITS + 8, 2 * BLOCK_UNITS + 8 + 20 + BEST_FIT_SLACK);
    require(model_find_best_fit(model, 20, 1) == 2 * BLOCK_UNITS + 8);
    require(model_find_best_fit(model, 20, 16) == CHUNK_NO_FIT);
    require(model_find(model, 20, 16) == 0); /* that failure says nothing of the chunk */
    model_destroy(model);
}

TEST(a_block_inside_a_gap_stays_unoccupied)
{
    struct model *model = model_create((size_t)12 * BLOCK_UNITS);

    require(model_alloc_at(model, 0, 1, (size_t)4 * BLOCK_UNITS, 3) == 3);
    require(model->chunk.occupied[0] == 0x111);
    model_destroy(model);
}

TEST(runs_may_be_longer_than_a_hint)
{
    struct model *model = model_create((size_t)140 * BLOCK_UNITS);
    size_t wall = CONTIG_HINT_MAX + 10, rest = model->units - wall - 1;

    require(model_find(model, model->units, 1) == 0);
    require(model_find(model, model->units + 1, 1) == CHUNK_NO_FIT);
    model_alloc_at(model, wall, 1, 1, 1);
    require(model_find(model, rest + 1, 1) == CHUNK_NO_FIT);
    require(model_find(model, wall + 1, 1) == wall + 1);
    require(model_find(model, wall, 1) == 0);
    model_destroy(model);
}

/*
 * One unit at alignment 2 leaves holes in every block, and none of them ever fits. The test then
 * frees a unit behind the index's back, which a search would find if it read the block again.
 */
TEST(misaligned_holes_are_not_searched_twice)
{
    struct model *model = model_create((size_t)16 * BLOCK_UNITS);
    struct chunk *chunk = &model->chunk;

    for (size_t at = 0; at < chunk->units; at += 2) {
        require(chunk_find(chunk, 1, 2) == at);
        chunk_alloc(chunk, at, 1, 2, 1);
        if (at % BLOCK_UNITS == (size_t)2 * WORD_BITS && at > BLOCK_UNITS)
            require(chunk_free(chunk, at - BLOCK_UNITS, 1, 1, 1));
    }
    require(chunk_find(chunk, 1, 2) == CHUNK_NO_FIT);
    memset(align_fails_of(chunk, 1), 0, chunk->blocks * sizeof(*chunk->align_fails));
    require(chunk_find(chunk, 1, 2) == CHUNK_NO_FIT);
    chunk->chunk_align_fails[1] = 0;
    require(chunk_find(chunk, 1, 2) == (size_t)2 * WORD_BITS);
    model_destroy(model);
}

/* Each size and spacing up to a word and beyond, from an offset that varies with them. */
TEST(every_spacing_is_allocated_and_freed)
{
    struct model *model = model_create(BLOCK_UNITS + WORD_BITS);
    struct rng rng = rng_start(0);

    for (size_t spacing = 1; spacing <= WORD_BITS + 2; spacing++) {
        for (size_t units = 1; units <= spacing; units++) {
            size_t at = rng_below(&rng, WORD_BITS);
            size_t count = model_alloc_at(model, at, units, spacing, model->units);

            model_clear(model, at, units, spacing, count);
            model_reindex(model, at, at + (count - 1) * spacing + units);
        }
    }
    model_destroy(model);
}

/* There are ten objects of 4 units, 8 apart, from unit 16. */
static const struct {
    size_t at, units, spacing, count;
} bad_clears[] = {
    {0, 4, 4, 1},           /* free space */
    {16, 3, 3, 1},          /* short of the end */
    {16, 5, 5, 1},          /* past it */
    {16, 4, 8, 11},         /* one too many */
    {16, 4, 12, 2},         /* the wrong spacing */
    {16, 4, 44, 2},         /* the same, into another word */
    {16, 4, 8, 1000},       /* out of the chunk */
    {BLOCK_UNITS, 4, 4, 1}, /* wholly so */
};

TEST_LOOP(clearing_what_is_not_there_is_noticed, COUNT_OF(bad_clears))
{
    struct model *model = model_create(BLOCK_UNITS);

    model_alloc_at(model, 16, 4, 8, 10);
    require(!chunk_free(&model->chunk, bad_clears[_i].at, bad_clears[_i].units,
                        bad_clears[_i].spacing, bad_clears[_i].count));
    model_destroy(model);
}

#define require_noticed(chunk, field, value) \
    do {                                     \
        __typeof__(field) saved = (field);   \
        (field) = (value);                   \
        require(!chunk_check(chunk));        \
        (field) = saved;                     \
        require(chunk_check(chunk));         \
    } while (0)

TEST(the_validator_notices_damage)
{
    struct model *model = model_full(2);
    struct chunk *chunk = &model->chunk;

    model_free(model, 8, 16);
    require(model_find(model, 8, 16) == CHUNK_NO_FIT);
    require_noticed(chunk, chunk->words[1].alloc_map, ~(uint64_t)1);
    require_noticed(chunk, chunk->words[1].bound_map, ~(uint64_t)1);
    require_noticed(chunk, chunk->contig_hints[0], 7);
    require_noticed(chunk, chunk->contig_hints[1], 1);
    require_noticed(chunk, chunk->occupied[0], 1);
    require_noticed(chunk, chunk->contig_hint, 9);
    require_noticed(chunk, chunk->first_block, 1);
    require_noticed(chunk, chunk->objects, 1);
    require_noticed(chunk, chunk->used_units, 1);
    require_noticed(chunk, chunk->chunk_align_fails[3], 8);
    model_free(model, 16, 17);
    require_noticed(chunk, align_fails_of(chunk, 4)[0], 1);
    model_destroy(model);
}
