/*
 * The general heap. Its arena has one-CPU ranges of 1,024 units of 16 KiB, and an object is one of:
 *
 *     small   up to 128 KiB: an object of a size class, in a span of units, cached in the arrays
 *     large   up to 16 MiB: units of its own
 *     huge    a mapping of its own, with a header where a range would have one
 *
 * No object has a header, and the heap never writes to one. A mask finds the range, and the tables
 * below its header say what each unit holds.
 */
#ifndef PCPU_HEAP_HEAP_H
#define PCPU_HEAP_HEAP_H

#include "allocator/allocator.h"
#include "heap/classes.h"

#include <pcpu/heap.h>

#define RANGE_UNITS (PCPU_MAX_STRIDE / HEAP_UNIT)
#define LARGE_MAX PCPU_MAX_STRIDE
#define LOOKUP_MAX (16 * KIB) /* Up to this size, a table gives the array. */

struct span {
    struct list partial; /* It is in its bin's list unless it is full. */
    uint32_t nr_free;
    uint32_t free_words; /* A bit for each word of `free` that is not zero. */
    uint64_t free[SPAN_MAX_OBJECTS / WORD_BITS];
};

/* Indexed by unit. A unit that is in no span has class 0. */
struct unit_tables {
    struct span spans[RANGE_UNITS]; /* Only the entry of a span's first unit is used. */
    uint16_t first[RANGE_UNITS];    /* The first unit of this unit's span. */
    uint8_t classes[RANGE_UNITS];
    /* The offset of the class's array. Outside the default heap it is 0, so a fast free misses. */
    uint16_t offsets[RANGE_UNITS];
};

/* The spans of one class. */
struct bin {
    _Alignas(CACHE_LINE) struct lock lock;
    struct list partial;
    struct span_shape shape;
};

struct pcpu_heap {
    struct allocator allocator;
    uint16_t offsets[LOOKUP_MAX / HEAP_ALIGN + 1]; /* Of the array for each size, rounded up. */
    struct lock huge_lock;
    struct list huge_objects;
    void *freed_huge[16]; /* The last few that were freed, so that a double free can be named. */
    size_t nr_freed_huge;
    struct chunk_lists lists;
    struct array_class classes[HEAP_CLASSES];
    struct bin bins[HEAP_CLASSES];
};

/* Exported for libpcpu-malloc.so alone. */
PCPU_API extern struct pcpu_heap pcpu_private_heap;
#define HEAP_DEFAULT (&pcpu_private_heap)

HIDDEN extern const struct allocator_type heap_type;

/* `heap`, or the default one, ready for use. */
struct pcpu_heap *heap_or_default(struct pcpu_heap *heap);

/* Allocates up to `count` objects of a class, from at most one new span, or frees some. */
size_t spans_alloc(struct pcpu_heap *heap, unsigned class, struct request *request, void **objects,
                   size_t count);
void spans_free(struct pcpu_heap *heap, unsigned class, void *const *objects, size_t count);

/* Aborts unless an object of its span starts at `ptr`. */
void spans_validate(const struct pcpu_heap *heap, unsigned class, const void *ptr);

/* Frees every span and large object. Nobody else is using the heap. */
void spans_free_all(struct pcpu_heap *heap);

bool spans_check(struct pcpu_heap *heap);

/* The snapshot_chunk() of heap_type. */
size_t spans_snapshot_chunk(struct allocator *allocator, const struct range *range,
                            struct chunk_snapshot *snapshot, void *memory, size_t bytes,
                            struct span_snapshot *spans);

static inline struct pcpu_heap *heap_of_allocator(const struct allocator *allocator)
{
    return container_of(allocator, struct pcpu_heap, allocator);
}

static inline struct unit_tables *tables_of(const void *ptr)
{
    return arena_extra(range_of(ptr), sizeof(struct unit_tables));
}

static inline size_t unit_of(const void *ptr)
{
    return offset_of(ptr) >> HEAP_UNIT_SHIFT;
}

#endif
