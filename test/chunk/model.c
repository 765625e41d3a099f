/* The model of a chunk, and the comparison of the two. */
#include "model.h"

#include "chunk/scan.h"

struct model *model_create(size_t units)
{
    struct model *model = calloc(1, sizeof(*model) + units);

    require(model);
    model->units = units;
    chunk_init(&model->chunk, units, calloc(1, chunk_index_bytes(units)),
               calloc(1, chunk_bitmap_bytes(units)));
    model_verify(model);
    return model;
}

void model_destroy(struct model *model)
{
    free(model->chunk.contig_hints);
    free(model->chunk.words);
    free(model);
}

size_t model_next(const struct model *model, size_t from, size_t to, bool used)
{
    while (from < to && (model->state[from] != UNIT_FREE) != used)
        from++;
    return from;
}

size_t model_object_units(const struct model *model, size_t at)
{
    size_t last = at;

    if (at >= model->units || !model->state[at] || (at && model->state[at - 1] == UNIT_INSIDE))
        return 0;
    while (model->state[last] != UNIT_LAST)
        last++;
    return last + 1 - at;
}

static void verify_bitmaps(const struct model *model)
{
    size_t used_units = 0, objects = 0;

    for (size_t from = 0; from < model->units; from += WORD_BITS) {
        const struct chunk_word *word = &model->chunk.words[from / WORD_BITS];
        uint64_t used = 0, ends = 0;

        for (size_t bit = 0; bit < WORD_BITS; bit++) {
            unsigned char state = model->state[from + bit];

            used |= (uint64_t)(state != UNIT_FREE) << bit;
            ends |= (uint64_t)(state == UNIT_LAST) << bit;
        }
        require_msg(word->alloc_map == used && word->bound_map == ends, "wrong bits at unit %zu",
                    from);
        used_units += __builtin_popcountll(used);
        objects += __builtin_popcountll(ends);
    }
    require(model->chunk.used_units == used_units);
    require(model->chunk.objects == objects);
}

static void verify_index(const struct model *model)
{
    const struct chunk *chunk = &model->chunk;
    size_t run = model_next(model, 0, model->units, false), overall = 0;

    for (size_t block = 0; block < chunk->blocks; block++) {
        size_t from = block * BLOCK_UNITS, to = min_size(from + BLOCK_UNITS, model->units);
        size_t hint = 0;

        while (run < to) {
            size_t end = model_next(model, run, model->units, true);

            hint = max_size(hint, min_size(end - run, CONTIG_HINT_MAX));
            run = model_next(model, end, model->units, false);
        }
        require_msg(chunk->contig_hints[block] == hint, "block %zu has hint %u, not %zu", block,
                    chunk->contig_hints[block], hint);
        require(!hint || block >= chunk->first_block);
        require(bits_test(chunk->occupied, block) == (model_next(model, from, to, true) < to));
        overall = max_size(overall, hint);
    }
    require(chunk->contig_hint == overall);
    require(is_filled(&chunk->contig_hints[chunk->blocks], 0,
                      SCAN_LANES * sizeof(*chunk->contig_hints)));
}

void model_verify(const struct model *model)
{
    verify_bitmaps(model);
    verify_index(model);
    require(chunk_check(&model->chunk));
}

static size_t first_fit(const struct model *model, size_t units, size_t align)
{
    for (size_t at = 0; at + units <= model->units;) {
        size_t used = model_next(model, at, at + units, true);

        if (used == at + units)
            return at;
        at = align_up(used + 1, align);
    }
    return CHUNK_NO_FIT;
}

size_t model_find(struct model *model, size_t units, size_t align)
{
    size_t at = chunk_find(&model->chunk, units, align), expected = first_fit(model, units, align);

    require_msg(at == expected, "%zu units at alignment %zu: found %zu, not %zu", units, align, at,
                expected);
    require(chunk_check(&model->chunk)); /* a search writes only align_fails and first_block */
    return at;
}

/*
 * A best fit need not be found, and an align_fail can make a block pass for one. It must be a fit.
 */
size_t model_find_best_fit(struct model *model, size_t units, size_t align)
{
    size_t at = chunk_find_best_fit(&model->chunk, units, align);

    require(at == CHUNK_NO_FIT ||
            (at % align == 0 && model_next(model, at, model->units, true) >= at + units));
    require(chunk_check(&model->chunk));
    return at;
}

size_t model_alloc_at(struct model *model, size_t at, size_t units, size_t spacing, size_t count)
{
    size_t end = model_next(model, at, model->units, true), made = 0;

    for (size_t from = at; made < count && from + units <= end; from += spacing, made++) {
        memset(&model->state[from], UNIT_INSIDE, units);
        model->state[from + units - 1] = UNIT_LAST;
    }
    require(chunk_alloc(&model->chunk, at, units, spacing, count) == made);
    model_verify(model);
    return made;
}

bool model_extend(struct model *model, size_t end, size_t units)
{
    bool fits = model_next(model, end, model->units, true) >= end + units;

    if (fits) {
        memset(&model->state[end - 1], UNIT_INSIDE, units);
        model->state[end + units - 1] = UNIT_LAST;
    }
    require(chunk_extend(&model->chunk, end, units) == fits);
    model_verify(model);
    return fits;
}

void model_split(struct model *model, size_t at)
{
    model->state[at - 1] = UNIT_LAST;
    chunk_split(&model->chunk, at);
    model_verify(model);
}

void model_clear(struct model *model, size_t at, size_t units, size_t spacing, size_t count)
{
    for (size_t i = 0; i < count; i++)
        memset(&model->state[at + i * spacing], UNIT_FREE, units);
    require(chunk_free(&model->chunk, at, units, spacing, count));
}

void model_reindex(struct model *model, size_t from, size_t to)
{
    chunk_refresh_hints(&model->chunk, from, to);
    model_verify(model);
}

void model_free(struct model *model, size_t from, size_t to)
{
    for (size_t at = from, unit = from; unit < to; unit++)
        if (model->state[unit] == UNIT_LAST) {
            model_clear(model, at, unit + 1 - at, unit + 1 - at, 1);
            at = unit + 1;
        }
    model_reindex(model, from, to);
}
