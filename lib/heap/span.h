/*
 * Spans: runs of units cut into objects of one class. Which objects are free is a bitmap outside
 * them, so a stray write cannot mislead the heap, and an object that is freed twice is caught here.
 */
#ifndef PCPU_HEAP_SPAN_H
#define PCPU_HEAP_SPAN_H

#include "allocator/allocator.h"
#include "heap/classes.h"

#define RANGE_UNITS (PCPU_MAX_STRIDE / HEAP_UNIT)

struct pcpu_heap;

struct span {
    struct list partial; /* It is in a list of its bin unless it is full, or isolated by a trim. */
    uint16_t nr_free;
    bool trimmed; /* Nothing was freed to it since a trim looked at it. */
    uint64_t free[HEAP_UNIT / HEAP_ALIGN / WORD_BITS];
};

/* Indexed by unit. A unit that is in no span has class 0. */
struct unit_tables {
    struct span spans[RANGE_UNITS]; /* Only the entry of a span's first unit is used. */
    uint16_t first[RANGE_UNITS];    /* The first unit of this unit's span. */
    uint8_t classes[RANGE_UNITS];
    /* The offset of the class's array. Outside the default heap it is 0, so a fast free misses. */
    uint16_t offsets[RANGE_UNITS];
};

struct span_shape {
    uint32_t bytes; /* of an object */
    uint16_t units, objects;
    uint32_t reciprocal; /* An object's index is its offset in the span * reciprocal >> 32. */
};

/* A bin has the spans of one class. */
struct bin {
    _Alignas(CACHE_LINE) struct lock lock;
    struct list partial, trimmed; /* The spans that have a free object, by their `trimmed` bit. */
    struct span *isolated;        /* The span that a trim has taken out of the list, or NULL. */
    size_t nr_spans;
    struct span_shape shape;
};

void spans_init(struct pcpu_heap *heap);

/* Allocates up to `count` objects of a class, from at most one new span, or frees some. */
size_t spans_alloc(struct pcpu_heap *heap, unsigned class, struct request *request, void **objects,
                   size_t count);
void spans_free(struct pcpu_heap *heap, unsigned class, void *const *objects, size_t count);

/* Gives an empty span's units back to the arena. The bin's lock is held. */
void span_destroy(struct pcpu_heap *heap, struct bin *bin, struct span *span);

/* Releases the pages of spans that hold only free objects. Returns the bytes that went back. */
size_t spans_trim(struct pcpu_heap *heap);

/* Aborts unless an object of its span starts at `ptr`. */
void spans_validate(const struct pcpu_heap *heap, unsigned class, const void *ptr);

/* Frees every span and large object. Nobody else is using the heap. */
void spans_free_all(struct pcpu_heap *heap);

bool spans_check(struct pcpu_heap *heap);

/* The snapshot_chunk() of heap_type. */
size_t spans_snapshot_chunk(struct allocator *allocator, const struct range *range,
                            struct chunk_snapshot *snapshot, void *memory, size_t bytes,
                            struct span_snapshot *spans);

static inline struct unit_tables *tables_of(const void *ptr)
{
    return arena_extra(range_of(ptr), sizeof(struct unit_tables));
}

static inline size_t unit_of(const void *ptr)
{
    return offset_of(ptr) >> HEAP_UNIT_SHIFT;
}

static inline struct span *span_at(const struct list *node)
{
    return container_of(node, struct span, partial);
}

/* The struct lies in its range's header, so the range's base is the next one above it. */
static inline char *span_start(const struct span *span)
{
    char *base = base_of(span) + BASE_ALIGN;

    return base + (size_t)(span - tables_of(base)->spans) * HEAP_UNIT;
}

#endif
