/*
 * A pool of per-CPU objects. The unit is 4 bytes, and the arrays have three kinds of class:
 *
 *     size classes    objects of anonymous ranges: each small size, then whole cache lines
 *     value classes   small objects of templated ranges, by a hash of their initial value
 *     direct          everything else; it has no array
 *
 * A class says nothing of an object's alignment, and a value class nothing of its size or value.
 * The thread that pops an object checks those, and rejects it if it does not fit.
 */
#ifndef PCPU_POOL_POOL_H
#define PCPU_POOL_POOL_H

#include "allocator/allocator.h"
#include "base/small.h"

#define UNIT_SHIFT 2
#define UNIT_BYTES 4
#define SMALL_UNITS 64
#define SMALL_BYTES ((size_t)SMALL_UNITS * UNIT_BYTES)

#define LINE_UNITS (CACHE_LINE / UNIT_BYTES)
#define MEDIUM_UNITS 512

#define VALUE_CLASS_BITS 5

enum {
    CLASS_DIRECT, /* After it, class n is for n units, up to SMALL_UNITS. */
    CLASS_VALUES = SMALL_UNITS + (MEDIUM_UNITS - SMALL_UNITS) / LINE_UNITS + 1,
    POOL_CLASSES = CLASS_VALUES + (1 << VALUE_CLASS_BITS),
};

/*
 * An entry is an object on its way to the program. The tag in its low bits says what has to be done
 * before it reads as its initial value.
 */
enum entry_tag {
    ENTRY_RECYCLED, /* The program freed it, so it has to be reset. */
    ENTRY_READY,
    ENTRY_UNRESET, /* It comes from the bitmap, and has to be reset where its pages are dirty. */
    ENTRY_NO_TEMPLATE, /* No template has the value, which has to be stored for every CPU. */
};

struct pcpu_pool {
    struct allocator allocator;
    uint16_t offsets[POOL_CLASSES]; /* Those of `classes`, packed for the fast paths. */
    enum pcpu_populate populate;
    struct chunk_lists lists[LISTS_WITH_TEMPLATES];
    struct array_class classes[POOL_CLASSES];
};

struct pool_request {
    struct request request;
    const void *value; /* NULL stands for zeros. */
    size_t size;       /* As the program gave it. */
};

HIDDEN extern struct pcpu_pool default_pool;
HIDDEN extern const struct allocator_type pool_type;

/* `pool`, or the default one, ready for use. */
struct pcpu_pool *pool_or_default(struct pcpu_pool *pool);

/* The alloc_batch() of pool_type. `request` is part of a struct pool_request. */
size_t pool_alloc_batch(struct allocator *allocator, unsigned class, struct request *request,
                        void **entries, size_t count);

/* Allocates without the fast path. If that popped an `entry` of `class`, it is used if it fits. */
void *pool_alloc_slow(struct pcpu_pool *pool, size_t size, size_t align, const void *value,
                      void *entry, unsigned class);

static inline struct pcpu_pool *pool_of_allocator(const struct allocator *allocator)
{
    return container_of(allocator, struct pcpu_pool, allocator);
}

static inline char *entry_object(const void *entry)
{
    return (char *)((uintptr_t)entry & ~TAG_MASK);
}

static inline enum entry_tag entry_tag(const void *entry)
{
    return (uintptr_t)entry & TAG_MASK;
}

static inline unsigned class_of_units(size_t units)
{
    if (units <= SMALL_UNITS)
        return (unsigned)units;
    return units <= MEDIUM_UNITS && !(units % LINE_UNITS)
               ? SMALL_UNITS + (unsigned)(units - SMALL_UNITS) / LINE_UNITS
               : CLASS_DIRECT;
}

/* The size of a class's objects, or 0 if they vary. */
static inline size_t bytes_of_class(unsigned class)
{
    if (class <= SMALL_UNITS)
        return (size_t) class * UNIT_BYTES;
    return class < CLASS_VALUES ? SMALL_BYTES + (class - SMALL_UNITS) * (size_t)CACHE_LINE : 0;
}

/* A range has a byte for each page: the value class that objects freed there go to, or 0. */
static inline uint8_t *pool_page_class(const struct range *range, size_t offset)
{
    return arena_extra(range, page_of(offset) + 1);
}

/* The hash reads three words of the value, which is small and has at least 4 bytes. */
ALWAYS_INLINE unsigned class_of_value(const void *value, size_t size)
{
    uint64_t words = 0;

    if (value && size >= 8)
        words = SMALL_AT(small8, value, 0) + 3 * SMALL_AT(small8, value, size / 2 - 4) +
                5 * SMALL_AT(small8, value, size - 8);
    else if (value)
        words = SMALL_AT(small4, value, 0);
    return CLASS_VALUES + (unsigned)(hash_mix(size, words) >> (64 - VALUE_CLASS_BITS));
}

/* Other objects get no array: a refill at a wide alignment spreads a few bytes over many pages. */
static inline bool packs_closely(size_t bytes, size_t align)
{
    return align <= 16 || !(bytes & (align - 1));
}

/* Whether an object of a templated range has this size, and the template has this value there. */
ALWAYS_INLINE bool object_has_value(const char *object, const void *value, size_t size,
                                    size_t width)
{
    const struct range *range = range_of(object);
    size_t from = offset_of(object);

    if (chunk_small_object_units(&range->chunk, from / UNIT_BYTES) * UNIT_BYTES != size)
        return false;
    return small_equal(range->template + from, value, size, width);
}

#endif
