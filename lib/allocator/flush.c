/* Frees past the fast path. A full array first gives half of its objects back to the arena. */
#include "allocator/internal.h"

/* An array whose capacity is very large, or has just fallen, gives back one batch at a time. */
static NOINLINE void flush(struct allocator *allocator, unsigned class, size_t count)
{
    void *batch[ARRAY_BATCH];

    if (!arrays_begin_batch(&allocator->arrays))
        return;
    count = array_pop_batch(&allocator->arrays, class, batch, min_size(count, ARRAY_BATCH));
    free_to_arena(allocator, class, batch, count);
    arrays_end_batch(&allocator->arrays);
}

static void free_uncached(struct allocator *allocator, unsigned class, void *const *objects,
                          size_t count)
{
    arrays_count_frees(&allocator->arrays, class, count);
    free_to_arena(allocator, class, objects, count);
}

static void upkeep_after_free(struct allocator *allocator, struct array *array, size_t bytes)
{
    if (unlikely(bytes >= LARGE_FREE_BYTES)) {
        arena_reclaim_large(&allocator->arena, bytes);
        bytes = 0;
    }
    allocator_upkeep(allocator, array, bytes);
}

/* A push is tried first, since array_held() reads too high if another thread runs meanwhile. */
static bool push_or_flush(struct allocator *allocator, unsigned class, const struct array *array,
                          void *object)
{
    size_t held, capacity;

    if (array_push(&allocator->arrays, class, &object, 1))
        return true;
    held = array_held(array);
    capacity = array_capacity(array);
    if (held >= capacity)
        flush(allocator, class, held - capacity / 2);
    return array_push(&allocator->arrays, class, &object, 1);
}

void allocator_free(struct allocator *allocator, unsigned class, void *object, size_t bytes)
{
    struct array *array;

    if (try_quarantine(allocator, class, object, bytes)) {
        arrays_count_frees(&allocator->arrays, class, 1);
        upkeep_after_free(allocator, NULL, bytes);
        return;
    }
    if (array_push_one(&allocator->arrays, class, object))
        return;
    array = array_open_own(&allocator->arrays, class);
    if (!array || !push_or_flush(allocator, class, array, object))
        free_uncached(allocator, class, &object, 1);
    upkeep_after_free(allocator, array, bytes);
}

void allocator_free_bulk(struct allocator *allocator, unsigned class, void **objects, size_t count)
{
    struct arrays *arrays = &allocator->arrays;
    struct array *array;
    size_t pushed = 0;

    if (quarantine_is_on(&allocator->audit.quarantine)) {
        for (size_t i = 0; i < count; i++)
            allocator_free(allocator, class, objects[i],
                           allocator->type->class_bytes(allocator, class));
        return;
    }
    array = array_open_own(arrays, class);
    for (size_t more = 1; array && more; pushed += more)
        more = array_push(arrays, class, objects + pushed, min_size(count - pushed, ARRAY_BATCH));
    /* Other threads get the arena's lock between two batches. */
    for (size_t at = pushed; at < count; at += ARRAY_BATCH)
        free_uncached(allocator, class, objects + at, min_size(count - at, ARRAY_BATCH));
    if (pushed < count || !array || array_clock_is_due(array))
        upkeep_after_free(allocator, array,
                          (count - pushed) * allocator->type->class_bytes(allocator, class));
}

void allocator_note_free(struct allocator *allocator, size_t bytes)
{
    add_relaxed(&allocator->outstanding, -(size_t)1);
    arrays_count_frees(&allocator->arrays, 0, 1);
    upkeep_after_free(allocator, NULL, bytes);
}

void allocator_forget_objects(struct allocator *allocator)
{
    quarantine_forget(&allocator->audit.quarantine);
    profile_forget(&allocator->profile);
    arrays_forget_objects(&allocator->arrays);
    store_relaxed(&allocator->outstanding, 0);
}
