/*
 * Allocation past the fast path. Each step follows when the one before has found nothing:
 *
 *  1. Pop the caller's array.
 *  2. Refill it with a batch from the ranges that exist.
 *  3. Map a range, and take the object straight from the arena.
 *  4. Drain every array, and search again with no range isolated.
 */
#include "allocator/internal.h"

static size_t take_from_arena(struct allocator *allocator, unsigned class, struct request *request,
                              void **objects, size_t count)
{
    count = allocator->type->alloc_batch(allocator, class, request, objects, count);
    raise_to(&allocator->peak, add_relaxed(&allocator->outstanding, count));
    return count;
}

/* Pushes what fits of some objects from the arena, and frees the rest. */
static void cache_batch(struct allocator *allocator, unsigned class, void *const *objects,
                        size_t count)
{
    size_t pushed = array_push_batch(&allocator->arrays, class, objects, count);

    free_to_arena(allocator, class, objects + pushed, count - pushed);
}

/* Step 2. Returns the first object of the batch, or NULL. */
static NOINLINE void *refill(struct allocator *allocator, unsigned class, struct request *request)
{
    struct arrays *arrays = &allocator->arrays;
    size_t count = array_refill_count(arrays, class);
    void *batch[ARRAY_BATCH];

    /* An array's slot keeps its pointer after a pop, and memcheck would take it for a reference. */
    if (count < 2 || allocator->audit.memcheck || !array_open_own(arrays, class) ||
        !arrays_begin_batch(arrays))
        return NULL;
    count = take_from_arena(allocator, class, request, batch, count);
    if (count > 1)
        cache_batch(allocator, class, batch + 1, count - 1);
    arrays_end_batch(arrays);
    return count ? batch[0] : NULL;
}

/* A pool whose ranges have to hold a known number of objects does not grow for its quarantine. */
static bool find_more_room(struct allocator *allocator, struct request *request)
{
    return (allocator->audit.config.packed && quarantine_empty(&allocator->audit.quarantine)) ||
           arena_grow(&allocator->arena, request);
}

/* Step 3. It adds to the `done` objects that the caller has, and returns the new number. */
static size_t take_growing(struct allocator *allocator, unsigned class, struct request *request,
                           void **objects, size_t done, size_t count)
{
    size_t more;

    do {
        more = take_from_arena(allocator, class, request, objects + done, count - done);
        done += more;
    } while (done < count && (more || find_more_room(allocator, request)));
    return done;
}

/* Step 4, in the same way. If the result is less than `count`, errno says why. */
static NOINLINE size_t take_drained(struct allocator *allocator, unsigned class,
                                    struct request *request, void **objects, size_t done,
                                    size_t count)
{
    bool has_mutex;

    drain_all(allocator, drain_way_of(allocator));
    has_mutex = arena_mutex_acquire(&allocator->arena);
    request->effort = EFFORT_DRAINED;
    done = take_growing(allocator, class, request, objects, done, count);
    if (done < count) {
        request->effort = EFFORT_ANY_RANGE;
        done = take_growing(allocator, class, request, objects, done, count);
    }
    /* The OS may have refused only because of what the arena keeps. */
    if (done < count && request->error == ENOMEM && arena_unmap_unused(&allocator->arena)) {
        request->error = 0;
        request->lacks_pages = false;
        done = take_growing(allocator, class, request, objects, done, count);
    }
    if (has_mutex)
        arena_mutex_release(&allocator->arena);
    arrays_end_drain(&allocator->arrays);
    if (done < count)
        errno = request->error ? request->error : ENOMEM;
    return done;
}

/*
 * A range's header points at the range's base, so memcheck never finds an object there to be lost.
 * Such an object goes to the quarantine, if another is to be had from the ranges that exist.
 */
static NOINLINE void avoid_bases(struct allocator *allocator, unsigned class,
                                 struct request *request, void **objects, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        void *base = objects[i];

        if (offset_of(base) <= TAG_MASK &&
            take_from_arena(allocator, class, request, &objects[i], 1) &&
            !try_quarantine(allocator, class, base, 0))
            free_to_arena(allocator, class, &base, 1);
    }
}

/* Steps 3 and 4. It gets all of the objects, or none and sets errno. */
static bool take_uncached(struct allocator *allocator, unsigned class, struct request *request,
                          void **objects, size_t count)
{
    size_t done = take_growing(allocator, class, request, objects, 0, count);

    if (unlikely(done < count))
        done = take_drained(allocator, class, request, objects, done, count);
    if (unlikely(done < count))
        free_to_arena(allocator, class, objects, done);
    else if (unlikely(allocator->audit.memcheck) && allocator->audit.has_red_zones)
        avoid_bases(allocator, class, request, objects, count);
    return done == count;
}

static size_t request_bytes(const struct allocator *allocator, const struct request *request)
{
    return request->units << allocator_layout(allocator)->unit_shift;
}

void *allocator_alloc(struct allocator *allocator, unsigned class, struct request *request)
{
    void *object;

    if (array_pop(&allocator->arrays, class, &object, 1))
        return object;
    object = refill(allocator, class, request);
    if (object || take_uncached(allocator, class, request, &object, 1))
        arrays_count_allocs(&allocator->arrays, class, 1);
    allocator_upkeep(allocator, NULL, request_bytes(allocator, request));
    return object;
}

void *allocator_replace(struct allocator *allocator, unsigned class, void *object,
                        struct request *request)
{
    free_to_arena(allocator, class, &object, 1);
    object = NULL;
    /* The allocation has been counted, and no total may fall. So a failure counts as a free. */
    if (!take_uncached(allocator, 0, request, &object, 1))
        arrays_count_frees(&allocator->arrays, class, 1);
    allocator_upkeep(allocator, NULL, request_bytes(allocator, request));
    return object;
}

/* The objects that it pops count as the program's only once the call cannot fail. */
bool allocator_alloc_bulk(struct allocator *allocator, unsigned class, struct request *request,
                          void **objects, size_t count)
{
    struct arrays *arrays = &allocator->arrays;
    size_t popped = 0;
    bool done;

    for (size_t more = 1; more && popped < count; popped += more)
        more =
            array_pop_batch(arrays, class, objects + popped, min_size(count - popped, ARRAY_BATCH));
    done = popped == count ||
           take_uncached(allocator, class, request, objects + popped, count - popped);
    if (done)
        arrays_count_hits(arrays, class, popped);
    else
        free_to_arena(allocator, class, objects, popped);
    if (done && popped < count)
        arrays_count_allocs(arrays, class, count - popped);
    if (popped < count)
        allocator_upkeep(allocator, NULL, count * request_bytes(allocator, request));
    return done;
}

bool allocator_prefill(struct allocator *allocator, unsigned class, struct request *request,
                       size_t count)
{
    struct arrays *arrays = &allocator->arrays;
    bool done = array_open_for_prefill(arrays, class) || !count;
    void *batch[ARRAY_BATCH];

    /* A prefill reserves nothing, so it is no error if the array cannot be opened just now. */
    for (struct array *array; done && (array = array_open_own(arrays, class));) {
        size_t lacking = min_size(count - min_size(count, array_held(array)), ARRAY_BATCH), got;

        if (!lacking || !arrays_begin_batch(arrays))
            break;
        got = take_from_arena(allocator, class, request, batch, lacking);
        cache_batch(allocator, class, batch, got);
        arrays_end_batch(arrays);
        if (got || arena_grow(&allocator->arena, request))
            continue;
        /* A drain empties the caller's array too, so with more than one the loop might not end. */
        done =
            request->effort == EFFORT_USUAL && take_drained(allocator, class, request, batch, 0, 1);
        free_to_arena(allocator, class, batch, done);
    }
    allocator_upkeep(allocator, NULL, 0);
    return done || fail_null(ENOMEM);
}

size_t allocator_take_cached(struct allocator *allocator, unsigned class, size_t least,
                             void **objects, size_t count)
{
    const struct array *array = array_find_own(&allocator->arrays, class);

    if (!array || array_held(array) < min_size(least, array_capacity(array)))
        return 0;
    count = array_pop_batch(&allocator->arrays, class, objects, count);
    add_relaxed(&allocator->outstanding, -count); /* take_from_arena() counts them again. */
    return count;
}

void allocator_note_alloc(struct allocator *allocator, size_t bytes)
{
    raise_to(&allocator->peak, add_relaxed(&allocator->outstanding, 1));
    arrays_count_allocs(&allocator->arrays, 0, 1);
    arena_note_size(&allocator->arena, bytes);
    allocator_upkeep(allocator, NULL, bytes);
}
