/* The fast paths of allocation: for zeroed objects, and for small ones with an initial value. */
#include "pool/pool.h"

#include "array/sequence.h"
#include "pool/reset.h"
#include "pool/template.h"

#include <pcpu/object.h>

/* Whether `align` is valid, and so small that a cached object may well meet it. */
ALWAYS_INLINE bool align_is_small(size_t align)
{
    return !(align & (align - 1)) && align <= SMALL_BYTES;
}

ALWAYS_INLINE bool is_aligned(const void *entry, size_t bytes, size_t align)
{
    return !((uintptr_t)entry_object(entry) & (align ? align - 1 : (bytes - 1) & ~bytes & 15));
}

/* An array holds only entries that are used or ready. */
ALWAYS_INLINE void *pop(struct pcpu_pool *pool, ptrdiff_t cs, unsigned class)
{
    return sequence_pop(&pool->allocator.arrays, cs, pool->alloc_offsets[class]);
}

/* Any small object of a templated range can serve any value, if its size and alignment fit. */
ALWAYS_INLINE void *finish_value(struct pcpu_pool *pool, size_t size, size_t align,
                                 const void *value, void *entry, unsigned class)
{
    char *object = entry_object(entry);
    struct range *range = range_of(object);
    size_t from = offset_of(object);

    if (unlikely(!entry || !is_aligned(entry, size, align)) ||
        unlikely(chunk_small_object_units(&range->chunk, from / UNIT_BYTES) * UNIT_BYTES != size))
        return pool_alloc_slow(pool, size, align, value, entry, class);
    if (SMALL_CALL(size, small_equal, template_view(range) + from, value, size)) {
        probe_alloc(&pool->allocator, object, size);
        return entry_state(entry) == ENTRY_READY ? object : reset_small_value(object, size);
    }
    if (unlikely(!template_is_writable(range, from)))
        return pool_alloc_slow(pool, size, align, value, entry, class);
    probe_alloc(&pool->allocator, object, size);
    template_rewrite(range, from, value, size);
    return object;
}

/* The value's own array is empty. It is refilled only for a repeated value. */
static NOINLINE void *value_missed(struct pcpu_pool *pool, size_t size, size_t align,
                                   const void *value, unsigned class)
{
    if (values_count_use(values_tally(&pool->values, class), value, size))
        return pool_alloc_slow(pool, size, align, value, NULL, class);
    class = class_of_mixed_value(size);
    return finish_value(pool, size, align, value, pop(pool, pcpu_abi.cs_offset, class), class);
}

/* `value` is NULL for zeros, or else has a byte that is not zero. */
ALWAYS_INLINE void *alloc_value(struct pcpu_pool *pool, size_t size, size_t align,
                                const void *value)
{
    ptrdiff_t cs = allocator_fast_path(&pool->allocator);
    unsigned class;
    void *entry;

    if (unlikely(!cs) || unlikely(size - 1 >= SMALL_BYTES || size % UNIT_BYTES) ||
        unlikely(pool->attr.populate == PCPU_POPULATE_COW_ZERO) || unlikely(!align_is_small(align)))
        return pool_alloc_slow(pool, size, align, value, NULL, CLASS_DIRECT);
    class = class_of_value(value, size);
    entry = pop(pool, cs, class);
    if (unlikely(!entry))
        return value_missed(pool, size, align, value, class);
    return finish_value(pool, size, align, value, entry, class);
}

/* A COW_INIT pool has no anonymous ranges. Zeros are a value like any other there. */
static NOINLINE void *zeroed_missed(struct pcpu_pool *pool, size_t size, size_t align, void *entry)
{
    if (pool->attr.populate == PCPU_POPULATE_COW_INIT)
        return alloc_value(pool, size, align, NULL);
    return pool_alloc_slow(pool, size, align, NULL, entry, class_of_bytes(size));
}

static NOINLINE void *alloc_zeroed_larger(struct pcpu_pool *pool, size_t size, size_t align)
{
    size_t bytes = align_up(size, UNIT_BYTES);
    unsigned class = size - 1 < MIXED_MAX_BYTES ? pool_class_of_bytes(pool, bytes) : CLASS_DIRECT;
    void *entry = pop(pool, pcpu_abi.cs_offset, class);
    char *object = entry_object(entry);

    if (unlikely(!entry))
        return pool_alloc_slow(pool, size, align, NULL, NULL, CLASS_DIRECT);
    if (unlikely(!is_aligned(entry, bytes, align)) ||
        (class >= CLASS_MIXED && unlikely(arena_object_bytes(object) != bytes)))
        return pool_alloc_slow(pool, size, align, NULL, entry, class);
    probe_alloc(&pool->allocator, object, bytes);
    return entry_state(entry) == ENTRY_READY ? object : reset_zeroed(object, bytes);
}

ALWAYS_INLINE void *alloc_zeroed(struct pcpu_pool *pool, size_t size, size_t align)
{
    ptrdiff_t cs = allocator_fast_path(&pool->allocator);
    void *entry;

    if (unlikely(!cs) || unlikely(!align_is_small(align)))
        return pool_alloc_slow(pool, size, align, NULL, NULL, CLASS_DIRECT);
    if (unlikely(size - 1 >= SMALL_BYTES))
        return alloc_zeroed_larger(pool, size, align);
    size = align_up(size, UNIT_BYTES);
    entry = pop(pool, cs, (unsigned)(size / UNIT_BYTES));
    if (unlikely(!entry || !is_aligned(entry, size, align)))
        return zeroed_missed(pool, size, align, entry);
    probe_alloc(&pool->allocator, entry_object(entry), size);
    return entry_state(entry) ? entry_object(entry) : reset_small_zeroed(entry, size);
}

void *pcpu_alloc(size_t size, size_t align)
{
    return alloc_zeroed(&default_pool, size, align);
}

void *pcpu_pool_alloc(struct pcpu_pool *pool, size_t size, size_t align)
{
    return alloc_zeroed(pool ? pool : &default_pool, size, align);
}

void *pcpu_pool_alloc_init(struct pcpu_pool *pool, size_t size, size_t align, const void *value)
{
    if (unlikely(!value))
        return fail_null(EINVAL);
    pool = pool ? pool : &default_pool;
    if (size - UNIT_BYTES <= SMALL_BYTES - UNIT_BYTES && !SMALL_AT(small4, value, 0) &&
        SMALL_CALL(size, small_equal, value, NULL, size))
        return pcpu_pool_alloc(pool, size, align);
    return alloc_value(pool, size, align, value);
}

void *pcpu_alloc_init(size_t size, size_t align, const void *value)
{
    return pcpu_pool_alloc_init(NULL, size, align, value);
}
