/* The lock's part of test/system/faults/aborts.c: a step that the victim and its rival both take.
 */
#ifndef TEST_LOCK_ABORTS_H
#define TEST_LOCK_ABORTS_H

#include "lock/fixture.h"

/* A robust pool's locks take the library's sequence, and the other pool's the inline one. */
static struct shard *aborted_shards[2];
static long nr_aborted_uses;

static inline void aborted_locks_begin(void)
{
    aborted_shards[0] = new_shards((struct pcpu_pool_attr){0});
    aborted_shards[1] = new_shards((struct pcpu_pool_attr){.robust = true});
}

static inline void aborted_locks_step(void)
{
    for (size_t i = 0; i < COUNT_OF(aborted_shards); i++) {
        struct shard *held = pcpu_lock_this(aborted_shards[i], lock);

        nr_aborted_uses++;
        use(held);
    }
}

static inline void aborted_locks_end(void)
{
    require(count_uses(aborted_shards[0]) + count_uses(aborted_shards[1]) == nr_aborted_uses);
}

#endif
