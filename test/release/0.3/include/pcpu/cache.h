/*
 * Caches of ordinary objects of one size. Each CPU keeps an array of free objects: an empty one is
 * half refilled, and a full one half flushed. Objects are not zeroed, and any thread may free them.
 */
#ifndef PCPU_CACHE_H
#define PCPU_CACHE_H

#include <pcpu/internal/abi.h>

#define PCPU_MAX_CACHE_CAPACITY 65536

PCPU_BEGIN_DECLS

struct pcpu_cache;

/* Zero means the default in every field but `size`. */
struct pcpu_cache_attr {
    const char *name;      /* copied; shown in dumps and reports */
    size_t size;           /* up to PCPU_MAX_STRIDE */
    size_t align;          /* a power of two up to a page; default natural, at most 16 */
    unsigned capacity;     /* objects in each CPU's array, up to PCPU_MAX_CACHE_CAPACITY */
    bool robust;           /* abort on misuse; also set by PCPU_ROBUST=1 */
    size_t max_bytes;      /* a limit on live and cached objects together */
    uint64_t reserved[16]; /* must be zero: room for later fields */
};

/* Errors: EINVAL (size 0, bad align, capacity or name), E2BIG (size), ENOMEM. */
PCPU_API struct pcpu_cache *pcpu_cache_create(const char *name, size_t size, size_t align,
                                              unsigned capacity);
PCPU_API struct pcpu_cache *pcpu_cache_create_attr(const struct pcpu_cache_attr *attr);

/*
 * Frees the cache with all its objects; a robust cache aborts if any is live. No other thread may
 * be using it. Errors: EINVAL (NULL).
 */
PCPU_API int pcpu_cache_destroy(struct pcpu_cache *cache);

/* Errors: EINVAL (NULL cache), ENOMEM. */
PCPU_FAST_API void *pcpu_cache_alloc(struct pcpu_cache *cache);

/* Does nothing for a NULL object. Keeps errno. */
PCPU_FAST_API void pcpu_cache_free(struct pcpu_cache *cache, void *object);

/* Allocates `count` objects, or none. Returns `count`, or 0 with EINVAL or ENOMEM. */
PCPU_API size_t pcpu_cache_alloc_bulk(struct pcpu_cache *cache, void **objects, size_t count);

/* Frees `count` objects, skipping NULL ones. */
PCPU_API void pcpu_cache_free_bulk(struct pcpu_cache *cache, void **objects, size_t count);

/*
 * Brings the calling CPU's array up to `count` objects. It reserves nothing: the thread may move,
 * and others share the array. Errors: EINVAL (NULL, or `count` is past the capacity), ENOMEM.
 */
PCPU_API int pcpu_cache_prefill(struct pcpu_cache *cache, unsigned count);

/*
 * Empties every CPU's array and gives empty pages back to the OS. Errors: EINVAL (NULL), or the
 * errno of a refused membarrier(), when only the caller's array was emptied.
 */
PCPU_API int pcpu_cache_drain(struct pcpu_cache *cache);

/* As pcpu_pool_check(). Errors: EINVAL (NULL), EUCLEAN. */
PCPU_API int pcpu_cache_check(struct pcpu_cache *cache);

PCPU_END_DECLS

#endif
