/* The heap's two fast paths, for the heap's own entry points and for libpcpu-malloc.so. */
#ifndef PCPU_HEAP_FAST_H
#define PCPU_HEAP_FAST_H

#include "array/sequence.h"
#include "heap/heap.h"

/* size <= LOOKUP_MAX. */
ALWAYS_INLINE const uint16_t *offset_entry(const struct pcpu_heap *heap, size_t size)
{
    return &heap->offsets[(size + HEAP_ALIGN - 1) / HEAP_ALIGN];
}

ALWAYS_INLINE size_t offset_for_object(const void *ptr)
{
    return tables_of(ptr)->offsets[unit_of(ptr)];
}

/* An object from the caller's array, or NULL. The profile's samples are left to the slow path. */
ALWAYS_INLINE void *heap_try_alloc(const struct pcpu_heap *heap, size_t size)
{
    ptrdiff_t cs = allocator_fast_path(&heap->allocator);
    void *object;

    if (unlikely(size > LOOKUP_MAX))
        return NULL;
    if (unlikely(!cs)) {
        cs = __atomic_load_n(&heap->profiled_alloc, __ATOMIC_ACQUIRE);
        if (!cs || !profile_skips(size))
            return NULL;
        pcpu_private_profile_countdown -= size;
    }
    object = sequence_pop(&heap->allocator.arrays, cs, load_relaxed(offset_entry(heap, size)));
    if (likely(object))
        probe_alloc(&heap->allocator, object, size);
    else if (load_relaxed(&heap->profiled_alloc)) /* The slow path counts the bytes itself. */
        pcpu_private_profile_countdown += size;
    return object;
}

/* False, having done nothing, unless an array of the default heap can take `ptr`. */
ALWAYS_INLINE bool heap_try_free(void *ptr)
{
    ptrdiff_t cs = __atomic_load_n(&HEAP_DEFAULT->inline_free, __ATOMIC_ACQUIRE);

    if (unlikely(!ptr))
        return false;
    if (unlikely(!cs)) {
        cs = __atomic_load_n(&HEAP_DEFAULT->profiled_free, __ATOMIC_ACQUIRE);
        if (!cs || profile_may_hold(ptr))
            return false;
    }
    return likely(sequence_push(&HEAP_DEFAULT->allocator.arrays, cs, offset_for_object(ptr), ptr));
}

/* The rest of a free, after heap_try_free() has missed. */
PCPU_API void pcpu_private_heap_free_missed(void *ptr);

/* Allocation from the default heap, and free: the fast path inline, then a call if it misses. */
ALWAYS_INLINE void *inline_alloc(size_t size)
{
    void *object = heap_try_alloc(HEAP_DEFAULT, size);

    return likely(object) ? object : pcpu_heap_alloc(NULL, size);
}

ALWAYS_INLINE void inline_free(void *object)
{
    probe(free, object);
    if (likely(object) && unlikely(!heap_try_free(object)))
        pcpu_private_heap_free_missed(object);
}

#endif
