#ifndef TEST_LOCK_FIXTURE_H
#define TEST_LOCK_FIXTURE_H

#include "support/support.h"

#include <pcpu/pcpu.h>
#include <sched.h>

/* The lock is not the first member, so that the macros' offsets count. */
struct shard {
    volatile long count;
    volatile bool inside;
    struct pcpu_lock lock;
};

static inline struct shard *new_shards(struct pcpu_pool_attr attr)
{
    struct pcpu_pool *pool = pcpu_pool_create(&attr);
    struct shard *shards = pool ? pcpu_pool_alloc(pool, sizeof(*shards), 0) : NULL;

    require(shards);
    return shards;
}

/* Counts one use of a locked copy, now and then giving way to another thread, and unlocks it. */
static inline void use(struct shard *held)
{
    long count = held->count;

    require(!held->inside);
    held->inside = true;
    if (count % 4096 == 0)
        sched_yield();
    held->count = count + 1;
    held->inside = false;
    pcpu_unlock(&held->lock);
}

static inline long count_uses(struct shard *shards)
{
    long count = 0;

    pcpu_for_each_active(shards, cpu) {
        struct shard *held = pcpu_lock_cpu(shards, lock, cpu);

        count += held->count;
        pcpu_unlock(&held->lock);
    }
    return count;
}

enum {
    MIXED_USES = UNDER_SANITIZER ? 5000 : 200000
};

/* Mostly its own copy, and another's seldom enough that the lock opens in between. */
static inline void use_mixed(void *context, int index)
{
    struct shard *shards = context;

    for (int i = 0; i < MIXED_USES; i++)
        use(i % 200 ? pcpu_lock_this(shards, lock)
                    : pcpu_lock_cpu(shards, lock, allowed_cpu(index + i / 200)));
}

static inline bool uses_rseq(void)
{
    return pcpu_abi.cs_offset != 0;
}

#endif
