/*
 * The free pages inside spans that still hold an object. The arena counts a span as one object, so
 * only the span's bitmap tells of them.
 *
 * A span is isolated while its pages are discarded: it is in no list, so nothing is allocated from
 * it, and a free that empties it leaves it for the trim to destroy. The trim blocks the arena's
 * reclaim meanwhile, so an allocation waits for the span before it fails.
 */
#include "heap/heap.h"

_Static_assert(SPAN_MAX_BYTES / (4 * KIB) <= 32, "`released_pages` has a bit for every page");

/* The whole pages of a span, numbered from its first, that no allocated object touches. */
static uint64_t free_pages(const struct span *span, const struct span_shape *shape)
{
    size_t start = offset_of(span_start(span)), first = page_above(start);
    uint64_t pages = 0;

    for (struct bits_run run = {0}; bits_next_run(span->free, shape->objects, &run);) {
        size_t from = page_above(start + run.from * shape->bytes);
        size_t to = page_of(
            start + (run.to < shape->objects ? run.to * shape->bytes : shape->units * HEAP_UNIT));

        if (from < to)
            pages |= bits_mask(from - first, to - first);
    }
    return pages;
}

/* Returns those of `pages` that went back. */
static uint64_t discard_pages(const struct span *span, uint64_t pages)
{
    char *first = (char *)align_up((uintptr_t)span_start(span), os_page_bytes);
    uint64_t released = 0;

    for (struct bits_run run = {0}; bits_next_run(&pages, WORD_BITS, &run);)
        if (os_discard(first + page_offset(run.from), page_offset(run.to - run.from)))
            released |= bits_mask(run.from, run.to);
    return released;
}

void bin_end_isolation(struct bin *bin)
{
    if (bin->isolated)
        list_append(&bin->partial, &bin->isolated->partial);
    bin->isolated = NULL;
}

/* Trims the bin's first span and moves it to the end. The lock is held, and dropped meanwhile. */
static size_t trim_first_span(struct pcpu_heap *heap, struct bin *bin)
{
    struct span *span = span_at(bin->partial.next);
    uint64_t pages = free_pages(span, &bin->shape) & ~(uint64_t)span->released_pages;

    list_remove(&span->partial);
    bin->isolated = span;
    lock_release(&bin->lock, LOCK_HEAP);
    pages = discard_pages(span, pages);
    lock_acquire(&bin->lock, LOCK_HEAP);
    span->released_pages |= (uint32_t)pages;
    bin_end_isolation(bin);
    if (span->nr_free == bin->shape.objects)
        span_destroy(heap, bin, span);
    return page_offset(bits_in_word(pages));
}

static size_t trim_bin(struct pcpu_heap *heap, struct bin *bin)
{
    size_t left = 0, bytes = 0;

    lock_acquire(&bin->lock, LOCK_HEAP);
    list_for_each(node, &bin->partial)
        left++;
    for (; left && !list_is_empty(&bin->partial); left--)
        bytes += trim_first_span(heap, bin);
    lock_release(&bin->lock, LOCK_HEAP);
    return bytes;
}

size_t spans_trim(struct pcpu_heap *heap)
{
    struct arena *arena = &heap->allocator.arena;
    struct request request = {0};
    struct section section;
    int saved = errno;
    size_t bytes = 0;

    /* Free objects hold a robust heap's poison, and only the arena may call the hooks. */
    if (!arena->audit.robust && !arena->layout.hooks.map && os_discard_works())
        arena_block_reclaim(arena, &request, &section);
    for (unsigned class = 1; request.blocks_reclaim && class < HEAP_CLASSES; ++class)
        bytes += trim_bin(heap, &heap->bins[class]);
    arena_unblock_reclaim(&request, &section);
    arena_reclaim(arena);
    errno = saved;
    return bytes;
}
