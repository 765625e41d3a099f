/* Huge objects. Each starts at the base of a mapping of its own, and comes zeroed. */
#ifndef PCPU_HEAP_HUGE_H
#define PCPU_HEAP_HUGE_H

#include "heap/span.h"

/* A heap's huge objects. */
struct huge_objects {
    struct lock lock;
    struct list live;
    void *freed[16]; /* The last few that were freed, so that a double free can be named. */
    size_t nr_freed;
};

/*
 * A huge object's header. A range would have its own header and its `classes` and `offsets` tables
 * above this one. They are left zero, so a fast free misses and is_huge() is true.
 */
struct huge {
    struct list in_heap;
    struct pcpu_heap *heap;
    struct backing backing;
    size_t bytes; /* A whole number of pages. */
};

void huge_init(struct pcpu_heap *heap);
void huge_at_fork(struct pcpu_heap *heap, enum fork_phase phase);

/* The oldest huge object, or NULL. Nobody else is using the heap in these two. */
void *huge_first(const struct pcpu_heap *heap);
void huge_free_all(struct pcpu_heap *heap);

/* The parts of heap_type's decay() and trim() that concern huge objects. */
void huge_decay(struct pcpu_heap *heap, uint64_t now_ms);
size_t huge_trim(struct pcpu_heap *heap);

/* NULL with ENOMEM. */
void *huge_alloc(struct pcpu_heap *heap, size_t size, size_t align);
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
