/* Memory going back with time. */
#include "allocator/internal.h"

#include "os/clock.h"

#define TICK_MS 500

void allocator_decay(struct allocator *allocator)
{
    uint64_t now_ms = os_coarse_ms(), due_ms = load_relaxed(&allocator->decay_at_ms);

    if (likely(now_ms < due_ms) ||
        !__atomic_compare_exchange_n(&allocator->decay_at_ms, &due_ms, now_ms + TICK_MS, false,
                                     __ATOMIC_RELAXED, __ATOMIC_RELAXED))
        return;
    if (allocator->type->decay)
        allocator->type->decay(allocator, now_ms);
    arena_decay(&allocator->arena, now_ms);
}
