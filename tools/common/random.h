/* test/faults calls the generator of rng.h by these names. */
#ifndef TOOLS_COMMON_RANDOM_H
#define TOOLS_COMMON_RANDOM_H

#include "common/rng.h"

struct random {
    uint64_t state;
};

static inline struct random random_stream(uint64_t seed, uint64_t stream)
{
    return (struct random){rng_stream(seed, stream).state};
}

static inline uint64_t random_below(struct random *random, uint64_t bound)
{
    struct rng rng = {random->state};
    uint64_t value = rng_below(&rng, bound);

    random->state = rng.state;
    return value;
}

#endif
