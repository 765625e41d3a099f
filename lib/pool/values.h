/*
 * Where an object with an initial value goes. A value that the template lacks has to be stored for
 * every active CPU, which populates a page for each. A *repeated* value avoids that by getting
 * pages of its own, which are filled with it once. But such a page is wasted on a value that is
 * used only a few times. So a value counts as repeated only once the sizes of its objects have
 * added up to a quarter of a page.
 */
#ifndef PCPU_POOL_VALUES_H
#define PCPU_POOL_VALUES_H

#include "arena/arena.h"
#include "pool/classes.h"

struct pcpu_pool;
struct pool_request;

/* The most used value of those that share a class, found by a majority vote. */
struct tally {
    uint32_t hash;  /* These two are hints, which any thread may change with no lock. */
    uint32_t bytes; /* Those of its objects, less those of the other values'. */
    char *last;     /* The last byte of its newest object, or NULL. It is under the arena's lock. */
};

struct values {
    struct tally tallies[1 << VALUE_HASH_BITS];
    bool lacks_templates; /* The last attempt to make one was refused. It is read unlocked. */
    struct lock lock;     /* It keeps fork() out while a template loses pages. */
    /* These two are under the arena's lock. */
    struct range *newest; /* The range last used while it was not frozen, or NULL. */
    uint64_t generation;  /* It rises in the child at each fork. */
};

static inline struct tally *values_tally(struct values *values, unsigned class)
{
    return &values->tallies[class - CLASS_VALUES];
}

/* Counts a use of a value of at least 4 bytes, and returns whether it is a repeated one. */
bool values_count_use(struct tally *tally, const void *value, size_t size);

/*
 * Allocates one run of up to `count` objects in a templated range, and gives the template their
 * value where that populates nothing. The run is empty if there is no room.
 */
struct run values_alloc(struct pcpu_pool *pool, struct pool_request *call, size_t count);

/* Forgets a range that is about to be unmapped. The arena's lock is held. */
void values_forget(struct values *values, const struct range *range);

#endif
