/*
 * Some objects of a pool, and in ordinary memory what every copy of each must hold. Several models,
 * in several threads, may share a pool.
 */
#ifndef TEST_POOL_MODEL_H
#define TEST_POOL_MODEL_H

#include "pools.h"

enum {
    MODEL_CPUS = 6, /* a pool has at least these. The last is never made active. */
    MODEL_OBJECTS = 300,
    MODEL_STRIDE_PAGES = 32,
};

struct record {
    char *object;
    size_t size;
    char *copies; /* [cpu][size] */
};

struct model {
    struct pcpu_pool *pool;
    struct rng rng;
    size_t steps, allocations, count;
    struct record records[MODEL_OBJECTS];
};

struct pcpu_pool *model_pool(enum pcpu_populate policy);

/* Allocates, writes, frees and trims at random. Each object is verified when new and when freed. */
void model_run(struct model *model, size_t steps);

/* Requires that every copy of every object is right, and that no two objects overlap. */
void model_verify(struct model *model);

void model_free_some(struct model *model, size_t count);
void model_free_all(struct model *model);

#endif
