/*
 * Memory going back with time. The library has no thread unless it is asked for one, so the calls
 * that leave the fast path read the clock, and every so many frees to an array leave it for that.
 */
#include "allocator/internal.h"

#include "os/clock.h"

#define TICK_MS 500

/*
 * The frees to an array between two readings of the clock double, up to the maximum, while readings
 * come less than BUSY_MS apart. After a longer gap every free reads it again.
 */
#define MAX_TICK_PUSHES 512
#define BUSY_MS 20

static NOINLINE void decay(struct allocator *allocator, uint64_t now_ms, uint64_t due_ms)
{
    int saved = errno;

    if (!__atomic_compare_exchange_n(&allocator->decay_at_ms, &due_ms, now_ms + TICK_MS, false,
                                     __ATOMIC_RELAXED, __ATOMIC_RELAXED))
        return;
    allocator_decay_arrays(allocator, now_ms);
    if (allocator->type->decay)
        allocator->type->decay(allocator, now_ms);
    arena_decay(&allocator->arena, now_ms);
    errno = saved;
}

static void plan_next_tick(struct array *array, uint32_t now_ms)
{
    uint32_t pushes = 0;

    if (now_ms - load_relaxed(&array->ticked_ms) < BUSY_MS)
        pushes = (uint32_t)min_size(2 * load_relaxed(&array->tick_pushes) + 1, MAX_TICK_PUSHES - 1);
    store_relaxed(&array->tick_pushes, pushes);
    store_relaxed(&array->ticked_ms, now_ms);
    store_relaxed(&array->tick_at, load_relaxed(&array->pushes) + pushes);
}

void allocator_tick(struct allocator *allocator, struct array *array)
{
    uint64_t now_ms = os_coarse_ms(), due_ms = load_relaxed(&allocator->decay_at_ms);

    if (array)
        plan_next_tick(array, (uint32_t)now_ms);
    if (unlikely(now_ms >= due_ms))
        decay(allocator, now_ms, due_ms);
}

void allocator_decay(struct allocator *allocator)
{
    allocator_tick(allocator, NULL);
}
