/* The default heap's fast paths, inlined into every entry point that is worth it. */
#ifndef PCPU_MALLOC_INLINE_H
#define PCPU_MALLOC_INLINE_H

#include "heap/fast.h"

#include <pcpu/heap.h>

ALWAYS_INLINE void *inline_alloc(size_t size)
{
    void *object = heap_try_alloc(HEAP_DEFAULT, size);

    return likely(object) ? object : pcpu_heap_alloc(NULL, size);
}

ALWAYS_INLINE void inline_free(void *object)
{
    if (likely(object) && unlikely(!heap_try_free(object)))
        pcpu_heap_free(object);
}

#endif
