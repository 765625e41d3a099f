/*
 * Upkeep: the decay, which finds what has not been used for some seconds, and the work that it and
 * earlier frees have left. The library has no thread unless it is asked for one. So every call that
 * leaves the fast path does a share, and now and then a free leaves it only for that purpose.
 */
#include "allocator/internal.h"

#include "os/clock.h"

#define DECAY_INTERVAL_MS 500

/* Of the threads that find the interval over, one looks for what is unused. */
static void decay_if_due(struct allocator *allocator, uint64_t now_ms)
{
    uint64_t due_ms = load_relaxed(&allocator->decay_at_ms);

    if (likely(now_ms < due_ms) ||
        !__atomic_compare_exchange_n(&allocator->decay_at_ms, &due_ms, now_ms + DECAY_INTERVAL_MS,
                                     false, __ATOMIC_RELAXED, __ATOMIC_RELAXED))
        return;
    arrays_decay(&allocator->arrays, now_ms);
    arena_decay(&allocator->arena, now_ms);
}

void allocator_upkeep(struct allocator *allocator, struct array *array, size_t bytes)
{
    struct arrays *arrays = &allocator->arrays;
    uint64_t now_ms = os_coarse_ms();

    decay_if_due(allocator, now_ms);
    if (arrays_can_collect(arrays, now_ms))
        arrays_collect(arrays);
    arena_reclaim(&allocator->arena, bytes);
    if (array)
        array_plan_clock(array, now_ms,
                         arrays_can_collect(arrays, now_ms) ||
                             arena_has_due_pages(&allocator->arena));
}

/* A collection that frees nothing may have met a held lock, and the next call tries again. */
void allocator_decay(struct allocator *allocator)
{
    uint64_t now_ms = os_coarse_ms();

    decay_if_due(allocator, now_ms);
    while (arrays_can_collect(&allocator->arrays, now_ms) && arrays_collect(&allocator->arrays))
        continue;
    arena_reclaim_all(&allocator->arena);
}
