/*
 * The free pages inside spans that still hold an object. The arena counts a span as one object, so
 * only the span's bitmap shows which they are.
 *
 * A span is isolated while its pages are discarded: it is in no list, so nothing is allocated from
 * it, and a free that empties it leaves it for the trim to destroy. The trim has the arena's
 * mutex meanwhile, so an allocation waits for the span before it fails.
 *
 * A trim looks only at the spans to which something was freed since the last one. It discards and
 * counts all of their free pages, even those that the last one gave back.
 */
#include "heap/heap.h"

/* Discards the whole pages under the objects in `free`. Returns the bytes that went back. */
static size_t discard_free_pages(char *start, const uint64_t *free, const struct span_shape *shape)
{
    size_t bytes = 0;

    for (struct bits_run run = {0}; bits_next_run(free, shape->objects, &run);) {
        size_t end = run.to < shape->objects ? run.to * shape->bytes : shape->units * HEAP_UNIT;
        size_t from = page_offset(page_above(offset_of(start) + run.from * shape->bytes));
        size_t to = page_offset(page_of(offset_of(start) + end));

        if (from < to && os_discard(base_of(start) + from, to - from))
            bytes += to - from;
    }
    return bytes;
}

static size_t trim_bin(struct pcpu_heap *heap, struct bin *bin)
{
    size_t bytes = 0;

    lock_acquire(&bin->lock, LOCK_OWNER);
    for (size_t left = bin->nr_spans; left && !list_is_empty(&bin->partial); left--) {
        struct span *span = span_at(bin->partial.next);
        struct span before = *span; /* Frees change the span while the lock is dropped. */

        list_remove(&span->partial);
        bin->isolated = span;
        lock_release(&bin->lock, LOCK_OWNER);
        bytes += discard_free_pages(span_start(span), before.free, &bin->shape);
        lock_acquire(&bin->lock, LOCK_OWNER);
        bin->isolated = NULL;
        span->trimmed = span->nr_free == before.nr_free;
        list_append(span->trimmed ? &bin->trimmed : &bin->partial, &span->partial);
        if (span->nr_free == bin->shape.objects)
            span_destroy(heap, bin, span);
    }
    lock_release(&bin->lock, LOCK_OWNER);
    return bytes;
}

size_t spans_trim(struct pcpu_heap *heap)
{
    const struct allocator *allocator = &heap->allocator;
    struct arena *arena = &heap->allocator.arena;
    int saved = errno;
    size_t bytes = 0;

    /* Free objects hold a robust heap's poison, and only the arena may call the hooks. */
    if (!audit_is_robust(&allocator->audit) && source_is_os(&allocator_layout(allocator)->source) &&
        os_discard_works() && arena_mutex_acquire(arena)) {
        for (unsigned class = 1; class < HEAP_CLASSES; ++class)
            bytes += trim_bin(heap, &heap->bins[class]);
        arena_mutex_release(arena);
    }
    errno = saved;
    return bytes;
}
