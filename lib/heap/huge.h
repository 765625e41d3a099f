/*
 * Huge objects. Each starts at the base of a mapping of its own. That may be one which the
 * arena has kept from an earlier object.
 */
#ifndef PCPU_HEAP_HUGE_H
#define PCPU_HEAP_HUGE_H

#include "arena/outside.h"
#include "heap/span.h"

#define HUGE_MIN (4 * MIB) /* Only alignment or a resize makes a huge object this small. */

/* A heap's huge objects. */
struct huge_objects {
    struct lock lock;
    struct list live;
    size_t nr_live;
    void *freed[16]; /* The last few that were freed, so that a double free can be named. */
    size_t nr_freed;
};

/*
 * A huge object's header. A range would have its own header and its `classes` and `offsets` tables
 * above this one. They are left zero, so a fast free misses and is_huge() is true.
 */
struct huge {
    struct mapping mapping;
    struct list in_live;
    struct pcpu_heap *heap;
    size_t bytes;       /* A whole number of pages. It is 0 while the mapping is kept. */
    size_t dirty_bytes; /* An earlier object may have written this much of the new one. */
    bool may_keep;      /* The mapping is not padded, and may serve another object. */
};

/* Nobody else is using the heap. With `expect_none`, it aborts if there is an object to free. */
void huge_free_all(struct pcpu_heap *heap, bool expect_none);

/* NULL with ENOMEM. */
void *huge_alloc(struct pcpu_heap *heap, size_t size, size_t align);

/* Keeps errno. */
void huge_free(void *ptr);

/* Resizes without a copy, and returns the object's new address. NULL if it cannot. */
void *huge_resize(void *ptr, size_t size);

/*
 * The heap of the huge object at `ptr`, without trusting `ptr`. Aborts if it points inside one, or
 * at one that was lately freed. Otherwise NULL.
 */
struct pcpu_heap *huge_validate(const void *ptr);

/* The snapshot_huge() of heap_type. */
void huge_snapshot(struct allocator *allocator, huge_visitor *visit, void *context);

/* Whether `ptr` lies at the base of a huge object, or within BASE_ALIGN above it. */
static inline bool is_huge(const void *ptr)
{
    return !arena_of(range_of(ptr));
}

static inline struct huge *huge_of(const void *ptr)
{
    return (struct huge *)tables_of(ptr)->classes - 1;
}

#endif
