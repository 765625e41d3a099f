/* Freeing per-CPU objects. A mask finds the range, and the range's boundary map gives the size. */
#include "pool/pool.h"

#include "array/sequence.h"
#include "pool/template.h"

#include <pcpu/object.h>

/* An object of a templated range is cached only if no other process can change its template. */
ALWAYS_INLINE unsigned class_of_object(struct pcpu_pool *pool, const void *ptr, size_t bytes)
{
    const struct range *range = range_of(ptr);
    unsigned route = ROUTE_BY_SIZE;

    if (load_relaxed(&header_of(range)->has_routes))
        route = load_relaxed(header_route(range, offset_of(ptr)));
    if (route == ROUTE_DIRECT)
        return CLASS_DIRECT;
    if (!range_has_template(range))
        return pool_class_of_bytes(pool, bytes);
    if (bytes > SMALL_BYTES || !template_is_trusted(range, offset_of(ptr) + bytes))
        return CLASS_DIRECT;
    if (route)
        return route;
    return template_is_writable(range, offset_of(ptr)) ? class_of_mixed_value(bytes) : CLASS_DIRECT;
}

static NOINLINE void free_missed(void *ptr, struct pcpu_pool *pool, unsigned class, size_t bytes)
{
    bool waits = pool_has_many_cpus(pool) && class_can_wait(class);

    allocator_free(&pool->allocator, waits ? class + POOL_CLASSES : class, ptr, bytes);
}

ALWAYS_INLINE void push(void *ptr, struct pcpu_pool *pool, ptrdiff_t cs, unsigned class,
                        size_t bytes)
{
    if (unlikely(!sequence_push(&pool->allocator.arrays, cs,
                                load_relaxed(&pool->free_offsets[class]), ptr)))
        free_missed(ptr, pool, class, bytes);
}

/* It is out of line so that the path for small zeroed objects has to save no register. */
static NOINLINE void push_other(void *ptr, struct pcpu_pool *pool, size_t small_units)
{
    size_t bytes =
        small_units - 1 < SMALL_UNITS ? small_units * UNIT_BYTES : arena_object_bytes(ptr);

    push(ptr, pool, pcpu_abi.cs_offset, class_of_object(pool, ptr, bytes), bytes);
}

static NOINLINE void free_slow(void *ptr)
{
    struct allocator *allocator;
    struct pcpu_pool *pool;
    size_t bytes;

    if (!ptr)
        return;
    allocator = allocator_validate(ptr, &pool_type, NULL);
    pool = pool_of_allocator(allocator);
    if (pool_is_inherited(pool))
        return;
    if (pool->backend) {
        pool->backend->free(ptr);
        return;
    }
    profile_free(ptr);
    audit_free(&allocator->audit, ptr, 0);
    if ((uintptr_t)ptr & TAG_MASK)
        report_fault(&allocator->label, "free of an interior pointer", ptr);
    bytes = arena_object_bytes(ptr);
    free_missed(ptr, pool, class_of_object(pool, ptr, bytes), bytes);
}

/*
 * The directory comes first, so that a robust pool can name a pointer that has no header. Only the
 * ranges of pools that are not robust have an `id_limit`.
 */
ALWAYS_INLINE void free_object(void *ptr)
{
    const struct range *range = range_of(ptr);
    size_t at = offset_of(ptr) / UNIT_BYTES, units;
    struct pcpu_pool *pool;
    ptrdiff_t cs;

    probe(free, ptr);
    if (unlikely(!backing_has_base(ptr)) || unlikely(!range->abi.id_limit) ||
        unlikely(at >= range->chunk.units)) {
        free_slow(ptr);
        return;
    }
    pool = pool_of(range);
    cs = allocator_fast_path(&pool->allocator);
    if (unlikely(!cs)) {
        free_slow(ptr);
        return;
    }
    units = chunk_small_object_units(&range->chunk, at);
    if (unlikely(units - 1 >= SMALL_UNITS) || unlikely(load_relaxed(&header_of(range)->has_routes)))
        push_other(ptr, pool, units);
    else
        push(ptr, pool, cs, (unsigned)units, 0);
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
