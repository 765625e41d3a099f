/*
 * The general heap: objects of any size, 16-byte aligned, cached for each concurrency id rather
 * than for each thread. libpcpu-malloc.so puts the default heap behind malloc().
 *
 * Size 0 gives a distinct object that can be freed. A size that overflows, or that the OS or the
 * heap's limit refuses, gives ENOMEM.
 */
#ifndef PCPU_HEAP_H
#define PCPU_HEAP_H

#include <pcpu/hooks.h>
#include <pcpu/internal/abi.h>

PCPU_BEGIN_DECLS

struct pcpu_heap;

/* Zero means the default in every field. */
struct pcpu_heap_attr {
    const char *name;     /* copied; shown in dumps and reports */
    size_t max_bytes;     /* a limit on whole spans (each up to 128 KiB), large and huge objects */
    size_t cache_bytes;   /* the most that one CPU caches, over all size classes; 1 caches none */
    size_t reserve_bytes; /* empty pages kept for reuse; SIZE_MAX keeps all until a trim */
    bool robust;          /* abort on misuse; also set by PCPU_ROBUST=1 */
    bool huge_pages;      /* ask for transparent huge pages */
    struct pcpu_hooks hooks;
    uint64_t reserved[16]; /* must be zero: room for later fields */
};

/* `attr` may be NULL. Errors: EINVAL (a bad field), ENOMEM. */
PCPU_API struct pcpu_heap *pcpu_heap_create(const struct pcpu_heap_attr *attr);

/*
 * Frees the heap with all its objects; a robust heap aborts if any is live. No other thread may be
 * using it. Errors: EINVAL (NULL: the default heap stays).
 */
PCPU_API int pcpu_heap_destroy(struct pcpu_heap *heap);

/* Frees every object and keeps the heap. No other thread may be using it. Errors: EINVAL (NULL). */
PCPU_API int pcpu_heap_free_all(struct pcpu_heap *heap);

PCPU_FAST_API void *pcpu_heap_alloc(struct pcpu_heap *heap, size_t size);

/* A zeroed object for `count` items of `size` bytes. */
PCPU_API void *pcpu_heap_calloc(struct pcpu_heap *heap, size_t count, size_t size);

/* `align` is any power of two; otherwise EINVAL. */
PCPU_API void *pcpu_heap_alloc_aligned(struct pcpu_heap *heap, size_t size, size_t align);

/*
 * Resizes an object, in place where it can, within the heap that it came from; `heap` serves only a
 * NULL `ptr`. Size 0 shrinks and does not free. On failure the object is as it was.
 */
PCPU_API void *pcpu_heap_realloc(struct pcpu_heap *heap, void *ptr, size_t size);

/* Frees an object of any heap, from any thread. Does nothing for NULL. Keeps errno. */
PCPU_FAST_API void pcpu_heap_free(void *ptr);

/* The bytes that the caller may use in a live object; 0 for NULL. */
PCPU_API size_t pcpu_heap_usable_size(const void *ptr);

/* As pcpu_pool_trim() and pcpu_pool_check(). */
PCPU_API size_t pcpu_heap_trim(struct pcpu_heap *heap);
PCPU_API int pcpu_heap_check(struct pcpu_heap *heap);

PCPU_END_DECLS

#endif
