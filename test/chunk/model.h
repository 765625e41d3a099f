/*
 * A chunk beside a brute-force model of it: one byte for each unit, and no index. Every call is put
 * to both, and afterwards every bit, count and hint of the chunk is derived again from the model.
 */
#ifndef TEST_CHUNK_MODEL_H
#define TEST_CHUNK_MODEL_H

#include "chunk/chunk.h"
#include "support/support.h"

enum unit {
    UNIT_FREE,
    UNIT_INSIDE,
    UNIT_LAST, /* of its object */
};

struct model {
    struct chunk chunk;
    size_t units;
    unsigned char state[]; /* an enum unit each */
};

struct model *model_create(size_t units);
void model_destroy(struct model *model);
void model_verify(const struct model *model);

/* As the chunk's calls of the same names. Each verifies the whole chunk. */
size_t model_find(struct model *model, size_t units, size_t align);
size_t model_find_best_fit(struct model *model, size_t units, size_t align);
size_t model_alloc_at(struct model *model, size_t at, size_t units, size_t spacing, size_t count);
bool model_extend(struct model *model, size_t end, size_t units);
void model_split(struct model *model, size_t at);

/* Frees objects of `units` that are `spacing` apart, leaving the index for model_reindex(). */
void model_clear(struct model *model, size_t at, size_t units, size_t spacing, size_t count);
void model_reindex(struct model *model, size_t from, size_t to);

/* Frees the adjacent objects that fill [from, to). */
void model_free(struct model *model, size_t from, size_t to);

/* The size of the object that starts at `at`, or 0. */
size_t model_object_units(const struct model *model, size_t at);

/* The first unit in [from, to) that is used, or that is free; or `to`. */
size_t model_next(const struct model *model, size_t from, size_t to, bool used);

#endif
