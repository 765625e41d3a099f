/*
 * A pool of per-CPU objects. It adds three things to an allocator:
 *
 *     populate.h   which CPUs have their own copy of each page
 *     template.h   shared memory that holds initial values, so that a CPU need not have a copy
 *     reset.h      the stores that make every copy of a recycled object read as its initial value
 *
 * classes.h says which array caches an object, and header.h what a pool keeps in each range.
 */
#ifndef PCPU_POOL_POOL_H
#define PCPU_POOL_POOL_H

#include "allocator/allocator.h"
#include "pool/backend.h"
#include "pool/classes.h"
#include "pool/dense.h"
#include "pool/header.h"
#include "pool/reset.h"
#include "pool/sharing.h"
#include "pool/values.h"

/* Up to this many active CPUs, an object is reset alone. With more, a batch is faster. */
#define FEW_CPUS 4

/* The kinds of range, each with chunk lists of its own. */
enum {
    LISTS_ANONYMOUS,
    LISTS_TEMPLATED,
    LISTS_FROZEN, /* Their templates are shared with another process. */
    POOL_LISTS,
};

/*
 * An *entry* is a pointer to an object on its way to the program. Its low bits say whether the
 * object still has to be reset.
 */
enum entry_state {
    ENTRY_USED,    /* It needs a reset. This is 0, so a pointer that is freed is an entry. */
    ENTRY_READY,   /* Every copy reads as an untouched one does. */
    ENTRY_UNKNOWN, /* It comes from the bitmaps, and has to be reset where its pages are dirty. */
};

struct pcpu_pool {
    struct allocator allocator;
    struct pcpu_pool_attr attr; /* As the program gave them, but `populate` is what applies. */
    const struct pool_backend *backend; /* It is usually NULL. */
    bool many_cpus;                     /* More than FEW_CPUS are active. Once set, it stays set. */
    /* For the fast paths: the offsets of the arrays that each class pops from and pushes to. */
    uint32_t alloc_offsets[POOL_CLASSES], free_offsets[POOL_CLASSES];

    _Alignas(CACHE_LINE) struct values values;
    struct density density;
    struct sharing sharing;
    struct chunk_lists lists[POOL_LISTS];
    struct array_class classes[POOL_CLASSES + WAITING_CLASSES];
    struct active_set cids; /* The pool's own set, if it has other ids than CPUs or a backend. */
};

/* One call of the program. */
struct pool_request {
    struct request request;
    const void *value;    /* NULL stands for zeros. */
    size_t size;          /* As the program gave it. */
    bool has_red_zone;    /* The request then includes it. */
    struct tally *repeat; /* The value's tally if it is a repeated one, or NULL. */
};

HIDDEN extern struct pcpu_pool default_pool, counter_pool;
HIDDEN extern const struct allocator_type pool_type;
HIDDEN extern const struct arena_ops pool_arena_ops;

/* Sets up a zeroed pool, which may have a `backend` already. `attr` is valid. */
void pool_init(struct pcpu_pool *pool, const struct pcpu_pool_attr *attr);

/* Whether a request is valid. False with errno. */
bool pool_check_request(const struct pcpu_pool *pool, size_t size, size_t align);

/* `pool`, or the default one, ready for use. */
struct pcpu_pool *pool_or_default(struct pcpu_pool *pool);

/* The pool of all counters, ready for use. */
struct pcpu_pool *pool_for_counters(void);

/* The alloc_batch() of pool_type. `request` is part of a struct pool_request. */
size_t pool_alloc_batch(struct allocator *allocator, unsigned class, struct request *request,
                        void **entries, size_t count);

/*
 * Allocates past the fast path. That may have chosen the `class` already, and may have popped an
 * `entry` from it, which is then used if it fits.
 */
void *pool_alloc_slow(struct pcpu_pool *pool, size_t size, size_t align, const void *value,
                      void *entry, unsigned class);

/* Whether more than FEW_CPUS are active. From then on, frees go to the waiting arrays. */
bool pool_has_many_cpus(struct pcpu_pool *pool);

/* class_of_bytes(), but an object that is reset by a discard gains nothing from an array. */
static inline unsigned pool_class_of_bytes(struct pcpu_pool *pool, size_t bytes)
{
    return bytes >= page_offset(DISCARD_RESET_PAGES) && pool_has_many_cpus(pool)
               ? CLASS_DIRECT
               : class_of_bytes(bytes);
}

/* Whether the pool is shared and another process created it. Its metadata is then out of date. */
static inline bool pool_is_inherited(const struct pcpu_pool *pool)
{
    return unlikely(pool->attr.shared) && !sharing_is_creator(&pool->sharing);
}

/* Whether the copies are the process's own memory, which the pagemap describes. */
static inline bool pool_is_private(const struct pcpu_pool *pool)
{
    return !pool->sharing.cpus && !pool->backend;
}

static inline struct pcpu_pool *pool_of_allocator(const struct allocator *allocator)
{
    return container_of(allocator, struct pcpu_pool, allocator);
}

static inline struct pcpu_pool *pool_of(const struct range *range)
{
    return pool_of_allocator(allocator_of(range));
}

static inline char *entry_object(const void *entry)
{
    return (char *)((uintptr_t)entry & ~TAG_MASK);
}

static inline enum entry_state entry_state(const void *entry)
{
    return (uintptr_t)entry & TAG_MASK;
}

#endif
