/*
 * The seeded random generator (SplitMix64) of the tools and the tests. It yields the same numbers
 * on every machine, and any value is a good seed. It is inline because timed loops call it.
 */
#ifndef TOOLS_COMMON_RNG_H
#define TOOLS_COMMON_RNG_H

#include <stddef.h>
#include <stdint.h>

struct rng {
    uint64_t state;
};

/* A one-to-one hash: each bit of `x` flips half the bits of the result. */
static inline uint64_t rng_mix(uint64_t x)
{
    x = (x ^ (x >> 30)) * 0xbf58476d1ce4e5b9;
    x = (x ^ (x >> 27)) * 0x94d049bb133111eb;
    return x ^ (x >> 31);
}

/* Returns one of many unrelated sequences from one seed, for instance one for each thread. */
static inline struct rng rng_stream(uint64_t seed, uint64_t stream)
{
    struct rng rng = {rng_mix(rng_mix(seed) + stream)};

    return rng;
}

static inline uint64_t rng_next(struct rng *rng)
{
    return rng_mix(rng->state += 0x9e3779b97f4a7c15);
}

/* Returns a number from 0 to bound - 1, without a division. */
static inline uint64_t rng_below(struct rng *rng, uint64_t bound)
{
    return (uint64_t)(((unsigned __int128)rng_next(rng) * bound) >> 64);
}

/* Returns a number from low to high, both included. */
static inline uint64_t rng_between(struct rng *rng, uint64_t low, uint64_t high)
{
    return low + rng_below(rng, high - low + 1);
}

static inline void rng_shuffle(struct rng *rng, void **items, size_t count)
{
    for (; count > 1; count--) {
        size_t pick = rng_below(rng, count);
        void *item = items[pick];

        items[pick] = items[count - 1];
        items[count - 1] = item;
    }
}

#endif
