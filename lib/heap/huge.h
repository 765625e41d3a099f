/*
 * Huge objects. Each starts at the base of a mapping of its own. That may be one which was kept
 * from an earlier object, and may then be somewhat longer than the object.
 */
#ifndef PCPU_HEAP_HUGE_H
#define PCPU_HEAP_HUGE_H

#include "heap/kept.h"
#include "heap/span.h"

#define HUGE_MIN (4 * MIB) /* Only alignment or a resize makes a huge object this small. */

/* A heap's huge objects. */
struct huge_objects {
    struct lock lock;
    struct list live;
    size_t live_bytes;
    struct kept kept;
    void *freed[16]; /* The last few that were freed, so that a double free can be named. */
    size_t nr_freed;
};

/*
 * A huge object's header. A range would have its own header and its `classes` and `offsets` tables
 * above this one. They are left zero, so a fast free misses and is_huge() is true.
 */
struct huge {
    struct list in_heap; /* In `live`, or among the kept mappings. */
    struct pcpu_heap *heap;
    struct backing backing;
    size_t bytes;           /* A whole number of pages. It is 0 while the mapping is kept. */
    size_t dirty_bytes;     /* An earlier object may have written this much of the new one. */
    struct list in_tails;   /* In the kept tails, if the object is live and has one. */
    uint64_t idle_since_ms; /* When the mapping or its tail was last in use. */
    bool may_keep;
};

void huge_init(struct pcpu_heap *heap);
void huge_at_fork(struct pcpu_heap *heap, enum fork_phase phase);

/* The oldest huge object, or NULL. Nobody else is using the heap in these two. */
void *huge_first(const struct pcpu_heap *heap);
void huge_free_all(struct pcpu_heap *heap);

/* The parts of heap_type's decay() and trim() that concern huge objects. */
void huge_decay(struct pcpu_heap *heap, uint64_t now_ms);
size_t huge_trim(struct pcpu_heap *heap);

/* Whether such an object gets a mapping of its own. */
bool huge_is_for(struct pcpu_heap *heap, size_t size, size_t align);

/* NULL with ENOMEM. */
void *huge_alloc(struct pcpu_heap *heap, size_t size, size_t align);

/* Makes a new object read as zero. It populates few pages that were not populated. Keeps errno. */
void huge_zero(void *ptr);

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

static inline struct huge *huge_at(const struct list *node)
{
    return container_of(node, struct huge, in_heap);
}

/* The bytes that are mapped from the base on. What hooks give beyond the object does not count. */
static inline size_t huge_mapped_bytes(const struct huge *huge)
{
    return huge->may_keep ? huge->backing.bytes - os_page_bytes : huge->bytes;
}

#endif
