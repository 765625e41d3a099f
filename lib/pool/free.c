/* Freeing per-CPU objects. A mask finds the range, and the range's boundary map gives the size. */
#include "pool/pool.h"

#include "allocator/sequence.h"

#include <pcpu/object.h>

/*
 * The class of a small object, or CLASS_DIRECT. An object in a value class is reused because the
 * template has its value, so it goes there only if no other process can change that.
 */
ALWAYS_INLINE unsigned class_of_small(const struct range *range, size_t offset)
{
    size_t units = chunk_small_object_units(&range->chunk, offset / UNIT_BYTES);

    if (!range->template || !units)
        return (unsigned)units;
    return template_is_trusted(range, offset + units * UNIT_BYTES)
               ? load_relaxed(pool_page_class(range, offset))
               : CLASS_DIRECT;
}

static NOINLINE void free_missed(void *ptr, struct allocator *allocator, unsigned class)
{
    if (class == CLASS_DIRECT && !range_of(ptr)->template)
        class = class_of_units(arena_object_bytes(ptr) / UNIT_BYTES);
    allocator_free(allocator, class, ptr);
}

static NOINLINE void free_slow(void *ptr)
{
    struct allocator *allocator;

    if (!ptr)
        return;
    allocator = allocator_validate(ptr, &pool_type, NULL);
    if (allocator->arena.audit.on)
        arena_audit_free(&allocator->arena, ptr, arena_validate_object(&allocator->arena, ptr));
    else if ((uintptr_t)ptr & TAG_MASK)
        report_fault(&allocator->label, "free of an interior pointer", ptr);
    free_missed(ptr, allocator, class_of_small(range_of(ptr), offset_of(ptr)));
}

/* The directory comes first, so that a robust pool can name a pointer that has no header. */
ALWAYS_INLINE void free_object(void *ptr)
{
    const struct range *range = range_of(ptr);
    struct pcpu_pool *pool;
    unsigned class;

    if (unlikely(!backing_has_base(ptr)) || unlikely(offset_of(ptr) >= range->pool_bytes) ||
        !allocator_fast_path_enabled(allocator_of(range))) {
        free_slow(ptr);
        return;
    }
    pool = pool_of_allocator(allocator_of(range));
    class = class_of_small(range, offset_of(ptr));
    if (unlikely(!sequence_push(&pool->allocator.arrays, pool->offsets[class], ptr)))
        free_missed(ptr, &pool->allocator, class);
}

void pcpu_free(void *ptr)
{
    free_object(ptr);
}

void pcpu_free_bulk(void **ptrs, size_t count)
{
    for (size_t i = 0; i < count; i++)
        free_object(ptrs[i]);
}
