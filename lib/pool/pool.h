/*
 * A pool of per-CPU objects. The unit is 4 bytes, and the arrays have these kinds of class:
 *
 *     size        objects of anonymous ranges: each small size, then whole cache lines to 4 KiB
 *     odd size    their other sizes to 4 KiB, by a hash of the size
 *     value       small objects of templated ranges, by a hash of their repeated initial value
 *     new value   such objects whose value did not repeat, by a hash of the size
 *     direct      everything else; it has no array
 *
 * A class says nothing of an object's alignment, and a hashed class nothing of its size or value.
 * The thread that pops an object checks those, and rejects it if it does not fit.
 *
 * With few active CPUs, a class has one array, and a freed object is reset when it is popped. With
 * many, it has a waiting array for frees and a ready array for allocations: see batch.c.
 */
#ifndef PCPU_POOL_POOL_H
#define PCPU_POOL_POOL_H

#include "allocator/allocator.h"
#include "base/small.h"
#include "pool/sharing.h"

#define UNIT_SHIFT 2
#define UNIT_BYTES 4
#define SMALL_UNITS 64
#define SMALL_BYTES ((size_t)SMALL_UNITS * UNIT_BYTES)

#define LINE_UNITS (CACHE_LINE / UNIT_BYTES)
#define MEDIUM_UNITS 1024
#define MEDIUM_BYTES ((size_t)MEDIUM_UNITS * UNIT_BYTES)

#define SIZE_HASH_BITS 4
#define VALUE_CLASS_BITS 5

enum {
    CLASS_DIRECT, /* After it, class n is for n units, up to SMALL_UNITS. */
    CLASS_ODD_SIZES = SMALL_UNITS + (MEDIUM_UNITS - SMALL_UNITS) / LINE_UNITS + 1,
    CLASS_VALUES = CLASS_ODD_SIZES + (1 << SIZE_HASH_BITS),
    CLASS_NEW_VALUES = CLASS_VALUES + (1 << VALUE_CLASS_BITS),
    POOL_CLASSES = CLASS_NEW_VALUES + (1 << SIZE_HASH_BITS),

    /* A pool that batches adds these to the numbers above. */
    CLASS_READY = POOL_CLASSES,
    CLASS_WAITING = 2 * POOL_CLASSES,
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
    enum pcpu_populate populate;
    bool batching; /* Frees go to the waiting arrays. Once set, it stays set. */
    /* For the fast paths: the offsets of the arrays that each class pops from and pushes to. */
    uint32_t alloc_offsets[POOL_CLASSES], free_offsets[POOL_CLASSES];

    /* These two are hints, which any thread may change: they say when a batch is worth getting. */
    _Alignas(CACHE_LINE) uint16_t last_odd_units[1 << SIZE_HASH_BITS]; /* For each such class. */
    unsigned new_value_streak; /* The values in a row that came to the arena and were new. */

    struct sharing sharing;
    struct lock sum_reset_lock; /* pcpu_sum_reset() holds it, unless `sharing` has a lock. */

    struct chunk_lists lists[LISTS_WITH_TEMPLATES];
    struct array_class classes[3 * POOL_CLASSES]; /* A pool that does not batch touches a third. */
    struct active_set cids; /* A pool that is indexed by CPU never touches it. */
};

struct pool_request {
    struct request request;
    const void *value; /* NULL stands for zeros. */
    size_t size;       /* As the program gave it. */
};

HIDDEN extern struct pcpu_pool default_pool, counter_pool;
HIDDEN extern const struct allocator_type pool_type;

/* `pool`, or the default one, ready for use. */
struct pcpu_pool *pool_or_default(struct pcpu_pool *pool);

/* The pool of all counters, ready for use. */
struct pcpu_pool *pool_for_counters(void);

/* The alloc_batch() of pool_type. `request` is part of a struct pool_request. */
size_t pool_alloc_batch(struct allocator *allocator, unsigned class, struct request *request,
                        void **entries, size_t count);

/* Allocates without the fast path. If that popped an `entry` of `class`, it is used if it fits. */
void *pool_alloc_slow(struct pcpu_pool *pool, size_t size, size_t align, const void *value,
                      void *entry, unsigned class);

/* The reset_batch() of pool_type: sorts recycled entries, resets them, and tags them as ready. */
void pool_reset_batch(struct allocator *allocator, unsigned class, void **entries, size_t count);

/* The capacities of the arrays that batching would add. */
size_t pool_batch_slots(const struct pcpu_pool *pool, size_t stride);

/* Starts batching if many CPUs are active. The caller holds no lock. */
void pool_consider_batching(struct pcpu_pool *pool);

/* Whether the pool is shared and another process created it. Its metadata is then out of date. */
static inline bool pool_is_inherited(const struct pcpu_pool *pool)
{
    return unlikely(pool->allocator.arena.layout.shared) && !sharing_is_creator(&pool->sharing);
}

static inline bool pool_is_batching(const struct pcpu_pool *pool)
{
    return __atomic_load_n(&pool->batching, __ATOMIC_ACQUIRE);
}

/* The class that serves `class` now. `when_batching` is CLASS_READY or CLASS_WAITING. */
static inline unsigned pool_current_class(const struct pcpu_pool *pool, unsigned class,
                                          unsigned when_batching)
{
    return pool_is_batching(pool) && pool->classes[when_batching + class].capacity
               ? when_batching + class
               : class;
}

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

static inline unsigned hash_of_units(size_t units)
{
    return (uint32_t)units * 0x9e3779b1U >> (32 - SIZE_HASH_BITS);
}

/* The class of an object of an anonymous range. */
static inline unsigned class_of_units(size_t units)
{
    if (units <= SMALL_UNITS)
        return (unsigned)units;
    if (units > MEDIUM_UNITS)
        return CLASS_DIRECT;
    return units % LINE_UNITS ? CLASS_ODD_SIZES + hash_of_units(units)
                              : SMALL_UNITS + (unsigned)(units - SMALL_UNITS) / LINE_UNITS;
}

static inline unsigned class_of_new_value(size_t units)
{
    return CLASS_NEW_VALUES + hash_of_units(units);
}

static inline bool class_is_for_odd_sizes(unsigned class)
{
    return class % POOL_CLASSES >= CLASS_ODD_SIZES && class % POOL_CLASSES < CLASS_VALUES;
}

static inline bool class_is_for_new_values(unsigned class)
{
    return class % POOL_CLASSES >= CLASS_NEW_VALUES;
}

/* The size of a class's objects, or 0 if they vary. */
static inline size_t bytes_of_class(unsigned class)
{
    class %= POOL_CLASSES;
    if (class <= SMALL_UNITS)
        return (size_t) class * UNIT_BYTES;
    return class < CLASS_ODD_SIZES ? SMALL_BYTES + (class - SMALL_UNITS) * (size_t)CACHE_LINE : 0;
}

/* The size by which a class's capacity is chosen. */
static inline size_t typical_bytes_of_class(unsigned class)
{
    if (bytes_of_class(class))
        return bytes_of_class(class);
    return class_is_for_odd_sizes(class) ? MEDIUM_BYTES / 2 : CACHE_LINE;
}

/* A range has a byte for each page: the value class of its repeated value, or 0 for none. */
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
