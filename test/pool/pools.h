/* What the tests of pools share. They use the public interface alone. */
#ifndef TEST_POOL_POOLS_H
#define TEST_POOL_POOLS_H

#include "support/support.h"

#include <pcpu/pcpu.h>

/* For TEST_LOOP(): `_i` is then an enum pcpu_populate. */
#define POLICIES (PCPU_POPULATE_COW_INIT + 1)

#define POOL(...) pool_create(&(struct pcpu_pool_attr){__VA_ARGS__})

struct pcpu_pool *pool_create(const struct pcpu_pool_attr *attr);

/* Requires that it is sound, and destroys it. */
void pool_finish(struct pcpu_pool *pool);

struct pcpu_stats pool_stats(struct pcpu_pool *pool);

/* Requires success. A NULL `value` asks for zeros. */
void *object_create(struct pcpu_pool *pool, size_t size, size_t align, const void *value);

/* Requires that each of the first `cpus` copies reads as `value`, or as zeros. Activates none. */
void require_everywhere(const void *object, int cpus, const void *value, size_t size);

/* For qsort(), of items that begin with a pointer. */
int by_address(const void *left, const void *right);

#endif
