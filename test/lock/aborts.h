/* The part of test/system/faults/aborts.c for locks. The victim and its rival both take a step. */
#ifndef TEST_LOCK_ABORTS_H
#define TEST_LOCK_ABORTS_H

#include "lock/fixture.h"

static struct shard *aborted_shards;
static long nr_aborted_uses;

static inline void aborted_locks_begin(void)
{
    aborted_shards = new_shards((struct pcpu_pool_attr){0});
}

/* An abort of the inline sequence leads to the library's. */
static inline void aborted_locks_step(void)
{
    struct shard *held = pcpu_lock_this(aborted_shards, lock);

    nr_aborted_uses++;
    use(held);
}

static inline void aborted_locks_end(void)
{
    require(count_uses(aborted_shards) == nr_aborted_uses);
}

#endif
