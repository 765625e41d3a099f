/* Allocation from a cache, and free. */
#include "cache/cache.h"

#include "array/sequence.h"

static void audit_cache_alloc(struct pcpu_cache *cache, void *object)
{
    audit_alloc(&cache->allocator.audit, object, cache->bytes);
    audit_hand_over(&cache->allocator.audit, object, cache->usable_bytes, cache->bytes);
}

static void audit_cache_free(struct pcpu_cache *cache, void *object)
{
    if (!cache)
        report_fault(NULL, "free to a NULL cache", object);
    if (audit_is_on(&cache->allocator.audit))
        allocator_validate(object, &cache_type, &cache->allocator);
    audit_free(&cache->allocator.audit, object, 0);
}

static NOINLINE void *alloc_slow(struct pcpu_cache *cache)
{
    struct request request;
    void *object;

    if (!cache)
        return fail_null(EINVAL);
    request = cache_request(cache);
    object = allocator_alloc(&cache->allocator, 0, &request);
    if (object)
        audit_cache_alloc(cache, object);
    return probe_result(&cache->allocator, object, cache->usable_bytes);
}

void *pcpu_cache_alloc(struct pcpu_cache *cache)
{
    ptrdiff_t cs = likely(cache) ? allocator_fast_path(&cache->allocator) : 0;
    void *object =
        likely(cs) ? sequence_pop(&cache->allocator.arrays, cs, ARRAY_FIRST_OFFSET) : NULL;

    if (unlikely(!object))
        return alloc_slow(cache);
    probe_alloc(&cache->allocator, object, cache->usable_bytes);
    return object;
}

static NOINLINE void free_slow(struct pcpu_cache *cache, void *object)
{
    if (!object)
        return;
    profile_free(object);
    audit_cache_free(cache, object);
    allocator_free(&cache->allocator, 0, object, cache->bytes);
}

void pcpu_cache_free(struct pcpu_cache *cache, void *object)
{
    ptrdiff_t cs = likely(cache) ? allocator_fast_path(&cache->allocator) : 0;

    probe(free, object);
    if (unlikely(!cs) || unlikely(!object) ||
        unlikely(!sequence_push(&cache->allocator.arrays, cs, ARRAY_FIRST_OFFSET, object)))
        free_slow(cache, object);
}

size_t pcpu_cache_alloc_bulk(struct pcpu_cache *cache, void **objects, size_t count)
{
    struct request request;

    if (!cache || (count && !objects))
        return (size_t)fail_null(EINVAL);
    request = cache_request(cache);
    if (!allocator_alloc_bulk(&cache->allocator, 0, &request, objects, count))
        return (size_t)probe_result(&cache->allocator, NULL, cache->usable_bytes);
    for (size_t i = 0; i < count; i++) {
        audit_cache_alloc(cache, objects[i]);
        probe_result(&cache->allocator, objects[i], cache->usable_bytes);
    }
    return count;
}

void pcpu_cache_free_bulk(struct pcpu_cache *cache, void **objects, size_t count)
{
    for (size_t from = 0, to; from < count; from = to + 1) {
        for (to = from; to < count && objects[to]; to++) {
            probe(free, objects[to]);
            profile_free(objects[to]);
            audit_cache_free(cache, objects[to]);
        }
        if (to > from)
            allocator_free_bulk(&cache->allocator, 0, objects + from, to - from);
    }
}

int pcpu_cache_prefill(struct pcpu_cache *cache, unsigned count)
{
    struct request request;

    if (!cache || count > cache->class.capacity)
        return fail_status(EINVAL);
    request = cache_request(cache);
    return allocator_prefill(&cache->allocator, 0, &request, count) ? 0 : -1;
}
