/* The caller's own arrays: pushes and pops, with rseq or under the try-lock. */
#include "array/locked.h"
#include "array/sequence.h"

#define MAX_CLOCK_STEP 511
#define BUSY_MS 20

unsigned array_own_id(const struct arrays *arrays)
{
    if (!arrays_use_rseq())
        return locked_id(arrays);
    if (unlikely(cpu_thread_left_rseq()))
        return PCPU_MAX_CPUS;
    return arrays->by_cpu ? cpu_current() : cpu_current_cid();
}

struct array *array_find_own(const struct arrays *arrays, unsigned class)
{
    unsigned id = array_own_id(arrays);

    return id < PCPU_MAX_CPUS ? arrays_find(arrays, id, class) : NULL;
}

size_t array_pop(struct arrays *arrays, unsigned class, void **objects, size_t count)
{
    size_t offset = arrays->classes[class].offset;

    if (!count || !arrays->classes[class].capacity)
        return 0;
    return arrays_use_rseq() ? sequence_pop_many(arrays, offset, objects, count)
                             : locked_pop_many(arrays, offset, objects, count);
}

size_t array_push(struct arrays *arrays, unsigned class, void *const *objects, size_t count)
{
    size_t offset = arrays->classes[class].offset;

    if (!count || !arrays->classes[class].capacity)
        return 0;
    return arrays_use_rseq() ? sequence_push_many(arrays, offset, objects, count)
                             : locked_push_many(arrays, offset, objects, count, false);
}

bool array_push_one(struct arrays *arrays, unsigned class, void *object)
{
    size_t offset = arrays->classes[class].offset;

    if (!offset)
        return false;
    return arrays_use_rseq() ? sequence_push(arrays, pcpu_abi.cs_offset, offset, object)
                             : locked_push(arrays, offset, object);
}

void arrays_end_batch(struct arrays *arrays)
{
    __atomic_sub_fetch(&arrays->nr_batches, 1, __ATOMIC_RELEASE);
}

/* Either this thread sees the drain, or the drain sees this batch. */
bool arrays_begin_batch(struct arrays *arrays)
{
    __atomic_add_fetch(&arrays->nr_batches, 1, __ATOMIC_SEQ_CST);
    if (!__atomic_load_n(&arrays->nr_drains, __ATOMIC_SEQ_CST))
        return true;
    arrays_end_batch(arrays);
    return false;
}

/*
 * The program's hits are the arrays' pushes and pops less the batches. A batch is counted in full
 * before it moves, and corrected afterwards, so that arrays_count() never sees too many hits.
 */
size_t array_pop_batch(struct arrays *arrays, unsigned class, void **objects, size_t count)
{
    const struct array *array = array_find_own(arrays, class);
    size_t moved;

    /* A pop that misses a closed array still sets `popping`, and the decay skips those objects. */
    if (!array || !array_capacity(array))
        return 0;
    __atomic_add_fetch(&arrays->classes[class].flushed, count, __ATOMIC_SEQ_CST);
    moved = array_pop(arrays, class, objects, count);
    if (moved < count)
        add_relaxed(&arrays->classes[class].flushed, moved - count);
    return moved;
}

size_t array_push_batch(struct arrays *arrays, unsigned class, void *const *objects, size_t count)
{
    size_t moved;

    __atomic_add_fetch(&arrays->classes[class].refilled, count, __ATOMIC_SEQ_CST);
    moved = array_push(arrays, class, objects, count);
    if (moved < count)
        add_relaxed(&arrays->classes[class].refilled, moved - count);
    return moved;
}

/*
 * The pushes between two readings of the clock double, up to the maximum, while the readings come
 * less than BUSY_MS apart. After a longer gap, and while work is `urgent`, every push reads it.
 */
void array_plan_clock(struct array *array, uint64_t now_ms, bool urgent)
{
    uint32_t step = 0;

    if ((uint32_t)now_ms - load_relaxed(&array->clock_ms) < BUSY_MS && !urgent)
        step = (uint32_t)min_size(2 * load_relaxed(&array->clock_step) + 1, MAX_CLOCK_STEP);
    store_relaxed(&array->clock_step, step);
    store_relaxed(&array->clock_ms, (uint32_t)now_ms);
    store_relaxed(&array->clock_at, load_relaxed(&array->pushes) + step);
}
