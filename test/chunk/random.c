/* Seeded random operations on a chunk, each compared with the model. */
#include "model.h"

static const struct shape {
    size_t units;
    size_t largest; /* object */
    unsigned orders;
    int steps;
} shapes[] = {
    {WORD_BITS, 9, 7, 4000},
    {BLOCK_UNITS, 70, 8, 4000},
    {2 * BLOCK_UNITS + WORD_BITS, 5, 4, 4000},
    {4 * BLOCK_UNITS, 130, 8, 3000},
    {7 * BLOCK_UNITS - WORD_BITS, 2500, 12, 2000},
    {35 * BLOCK_UNITS, 1500, 13, 500},
    {150 * BLOCK_UNITS, 80000, CHUNK_ORDERS, 150},
};

struct walk {
    struct model *model;
    const struct shape *shape;
    struct rng rng;
};

/* From 1 to `most`, with each magnitude about as likely as another. */
static size_t pick_size(struct walk *walk, size_t most)
{
    return rng_between(&walk->rng, 1, most >> rng_below(&walk->rng, high_bit(most) + 1));
}

/* The start of some object. There is one. */
static size_t pick_object(struct walk *walk)
{
    size_t at = rng_below(&walk->rng, walk->model->units);

    while (!model_object_units(walk->model, at))
        at = (at + 1) % walk->model->units;
    return at;
}

static void step_take(struct walk *walk)
{
    size_t units = pick_size(walk, walk->shape->largest);
    size_t align = (size_t)1 << (pick_size(walk, walk->shape->orders) - 1);
    size_t at =
        rng_below(&walk->rng, 2) ? model_find_best_fit(walk->model, units, align) : CHUNK_NO_FIT;

    if (at == CHUNK_NO_FIT)
        at = model_find(walk->model, units, align);
    if (at != CHUNK_NO_FIT)
        model_alloc_at(walk->model, at, units, align_up(units, align), pick_size(walk, 200));
}

static void step_take_anywhere(struct walk *walk)
{
    struct model *model = walk->model;
    size_t at = model_next(model, rng_below(&walk->rng, model->units), model->units, false);
    size_t room = model_next(model, at, model->units, true) - at;

    if (room) {
        size_t units = pick_size(walk, min_size(room, walk->shape->largest));

        model_alloc_at(model, at, units, units + pick_size(walk, 80) - 1, pick_size(walk, 200));
    }
}

static void step_free_adjacent(struct walk *walk)
{
    size_t from = pick_object(walk), to = from;

    for (size_t count = pick_size(walk, 100); count; count--)
        to += model_object_units(walk->model, to);
    model_free(walk->model, from, to);
}

/* Clears some objects of one size and one spacing, and widens [*from, *to) to hold them. */
static void clear_comb(struct walk *walk, size_t *from, size_t *to)
{
    struct model *model = walk->model;
    size_t at = pick_object(walk), units = model_object_units(model, at);
    size_t spacing = model_next(model, at + units, model->units, true) - at;
    size_t count = 1, most = pick_size(walk, 200);

    spacing *= pick_size(walk, 3);
    while (count < most && model_object_units(model, at + count * spacing) == units)
        count++;
    model_clear(model, at, units, spacing, count);
    *from = min_size(*from, at);
    *to = max_size(*to, at + (count - 1) * spacing + units);
}

static void step_free_scattered(struct walk *walk)
{
    size_t from = SIZE_MAX, to = 0;

    for (size_t combs = pick_size(walk, 6); combs && walk->model->chunk.objects; combs--)
        clear_comb(walk, &from, &to);
    model_reindex(walk->model, from, to);
}

static void step_resize(struct walk *walk)
{
    size_t at = pick_object(walk), units = model_object_units(walk->model, at);

    if (!model_extend(walk->model, at + units, pick_size(walk, walk->shape->largest)) && units > 1)
        model_split(walk->model, at + rng_between(&walk->rng, 1, units - 1));
}

static void compare_queries(struct walk *walk)
{
    const struct model *model = walk->model;
    const struct chunk *chunk = &model->chunk;
    size_t from = rng_below(&walk->rng, model->units);
    size_t to = from + pick_size(walk, model->units - from);
    size_t units = model_object_units(model, from), start = to;

    while (start && model->state[start - 1] == UNIT_FREE)
        start--;
    require(chunk_run_start(chunk, to) == start);
    require(chunk_next_used(chunk, from, to) == model_next(model, from, to, true));
    require(chunk_next_free(chunk, from, to) == model_next(model, from, to, false));
    require(chunk_is_free(chunk, from, to - from) == (start <= from));
    require(chunk_has_object(chunk, from) == (units > 0));
    if (chunk->objects) {
        from = pick_object(walk);
        units = model_object_units(model, from);
        require(chunk_object_units(chunk, from) == units);
        require(chunk_small_object_units(chunk, from) == (units <= WORD_BITS ? units : 0));
    }
}

TEST_LOOP(random_operations_match_the_model, 2 * COUNT_OF(shapes))
{
    static void (*const takes[])(struct walk *) = {step_take, step_take, step_take_anywhere};
    static void (*const others[])(struct walk *) = {step_free_adjacent, step_free_scattered,
                                                    step_resize};
    const struct shape *shape = &shapes[_i / 2];
    struct walk walk = {model_create(shape->units), shape, rng_start(_i)};
    int steps = shape->steps / (UNDER_TSAN ? 20 : 1); /* it is slow, and there is one thread */

    for (int step = 0; step < steps; step++) {
        /* Fill and drain by turns, to meet both a full chunk and an empty one. */
        size_t percent_takes = step * 6 / steps % 2 ? 20 : 75;

        if (!walk.model->chunk.objects || rng_below(&walk.rng, 100) < percent_takes)
            takes[rng_below(&walk.rng, COUNT_OF(takes))](&walk);
        else
            others[rng_below(&walk.rng, COUNT_OF(others))](&walk);
        compare_queries(&walk);
    }
    model_destroy(walk.model);
}
