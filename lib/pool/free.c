/* Freeing per-CPU objects. A mask finds the range, and the range's boundary map gives the size. */
#include "pool/pool.h"

#include "allocator/sequence.h"

#include <pcpu/object.h>

/*
 * The class of an object of `units`. A small object of a templated range is reused for the value
 * that the template has, so no other process may be able to change that; or for any value, so this
 * process must be able to.
 */
ALWAYS_INLINE unsigned class_of_object(const struct range *range, size_t offset, size_t units)
{
    unsigned class;

    if (likely(!range->template))
        return class_of_units(units);
    if (units > SMALL_UNITS || !template_is_trusted(range, offset + units * UNIT_BYTES))
        return CLASS_DIRECT;
    class = load_relaxed(pool_page_class(range, offset));
    return class || !template_is_writable(range, offset) ? class : class_of_new_value(units);
}

static NOINLINE void free_missed(void *ptr, struct pcpu_pool *pool, unsigned class)
{
    allocator_free(&pool->allocator, pool_current_class(pool, class, CLASS_WAITING), ptr);
}

ALWAYS_INLINE void push(void *ptr, struct pcpu_pool *pool, size_t units)
{
    unsigned class = class_of_object(range_of(ptr), offset_of(ptr), units);

    if (unlikely(
            !sequence_push(&pool->allocator.arrays, load_relaxed(&pool->free_offsets[class]), ptr)))
        free_missed(ptr, pool, class);
}

/* It is out of line so that the path for anonymous ranges has to save no register. */
static NOINLINE void push_templated(void *ptr, struct pcpu_pool *pool, size_t units)
{
    push(ptr, pool, units);
}

static NOINLINE void push_larger(void *ptr, struct pcpu_pool *pool)
{
    push(ptr, pool, chunk_object_units(&range_of(ptr)->chunk, offset_of(ptr) / UNIT_BYTES));
}

static NOINLINE void free_slow(void *ptr)
{
    struct allocator *allocator;
    unsigned class;

    if (!ptr)
        return;
    allocator = allocator_validate(ptr, &pool_type, NULL);
    if (pool_is_inherited(pool_of_allocator(allocator)))
        return;
    if (allocator->arena.audit.on)
        arena_audit_free(&allocator->arena, ptr, arena_validate_object(&allocator->arena, ptr));
    else if ((uintptr_t)ptr & TAG_MASK)
        report_fault(&allocator->label, "free of an interior pointer", ptr);
    class = class_of_object(range_of(ptr), offset_of(ptr), arena_object_bytes(ptr) / UNIT_BYTES);
    /* Only the fast path pops from the arrays for new values. */
    free_missed(ptr, pool_of_allocator(allocator),
                class_is_for_new_values(class) ? CLASS_DIRECT : class);
}

/* The directory comes first, so that a robust pool can name a pointer that has no header. */
ALWAYS_INLINE void free_object(void *ptr)
{
    const struct range *range = range_of(ptr);
    struct pcpu_pool *pool;
    size_t units;

    if (unlikely(!backing_has_base(ptr)) || unlikely(offset_of(ptr) >= range->pool_bytes)) {
        free_slow(ptr);
        return;
    }
    pool = pool_of_allocator(allocator_of(range));
    if (!allocator_fast_path_enabled(&pool->allocator)) {
        free_slow(ptr);
        return;
    }
    units = chunk_small_object_units(&range->chunk, offset_of(ptr) / UNIT_BYTES);
    if (unlikely(units - 1 >= SMALL_UNITS))
        push_larger(ptr, pool);
    else if (unlikely(range->template))
        push_templated(ptr, pool, units);
    else
        push(ptr, pool, units);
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
