/* Frees when the caller's array is not enough. */
#include "allocator/internal.h"
#include "allocator/sequence.h"

void allocator_flush(struct allocator *allocator, unsigned class, size_t count)
{
    void *batch[ARRAY_BATCH];

    for (size_t popped = 1; count && popped; count -= popped) {
        popped = array_pop(&allocator->arrays, class, batch, min_size(count, ARRAY_BATCH));
        add_relaxed(&allocator->arrays.classes[class].flushed, popped);
        free_batch(allocator, class, batch, popped);
    }
}

static NOINLINE void free_missed(struct allocator *allocator, unsigned class, void *object)
{
    struct arrays *arrays = &allocator->arrays;
    size_t held;
    bool open = !load_relaxed(&arrays->draining) && array_open(arrays, class, &held);

    if (open && held >= arrays->classes[class].capacity && batch_begin(arrays)) {
        allocator_flush(allocator, class, half_capacity(arrays, class));
        batch_end(arrays);
        allocator_consider_drain(allocator);
    }
    if (!open || !array_push(arrays, class, &object, 1)) {
        add_relaxed(&arrays->classes[class].free_misses, 1);
        free_batch(allocator, class, &object, 1);
    }
    arena_reclaim(&allocator->arena);
}

void allocator_free(struct allocator *allocator, unsigned class, void *object)
{
    struct arrays *arrays = &allocator->arrays;

    if (arrays->rseq ? !sequence_push(arrays, arrays->classes[class].offset, object)
                     : !array_push(arrays, class, (void *[]){object}, 1))
        free_missed(allocator, class, object);
}

void allocator_free_bulk(struct allocator *allocator, unsigned class, void **objects, size_t count)
{
    struct arrays *arrays = &allocator->arrays;
    size_t pushed = 0, held;

    if (!load_relaxed(&arrays->draining) && array_open(arrays, class, &held))
        for (size_t more = 1; more; pushed += more)
            more =
                array_push(arrays, class, objects + pushed, min_size(count - pushed, ARRAY_BATCH));
    if (pushed == count)
        return;
    add_relaxed(&arrays->classes[class].free_misses, count - pushed);
    free_batch(allocator, class, objects + pushed, count - pushed);
    allocator_consider_drain(allocator);
    arena_reclaim(&allocator->arena);
}

void allocator_reject(struct allocator *allocator, unsigned class, void *object)
{
    add_relaxed(&allocator->arrays.classes[class].flushed, 1);
    free_batch(allocator, class, &object, 1);
}

void allocator_count_free(struct allocator *allocator, unsigned class)
{
    add_relaxed(&allocator->arrays.outstanding, -(size_t)1);
    add_relaxed(&allocator->arrays.classes[class].free_misses, 1);
}
