#include "heap/usage.h"

#include "heap/heap.h"

#include <pcpu/stats.h>

/* The counts are read one after another, so a call in flight can leave a difference below zero. */
static size_t difference(size_t whole, size_t part)
{
    return whole - min_size(whole, part);
}

static void add_huge(const char *base, size_t bytes, size_t mapped_bytes, void *context)
{
    struct mallinfo2 *info = context;

    (void)base;
    info->hblks += bytes > 0;
    info->hblkhd += bytes;
    info->keepcost += mapped_bytes - bytes;
}

struct mallinfo2 pcpu_private_heap_usage(size_t nr_free[HEAP_CLASSES])
{
    struct pcpu_heap *heap = heap_or_default(NULL);
    struct mallinfo2 info = {0};
    struct pcpu_stats arena;
    size_t in_ranges, unused = 0;

    for (unsigned class = 1; class < HEAP_CLASSES; ++class) {
        const struct span_shape *shape = &heap->bins[class].shape;
        size_t nr_spans = load_relaxed(&heap->bins[class].nr_spans), live, in_spans;
        struct class_snapshot snapshot;

        allocator_snapshot_class(&heap->allocator, class, &snapshot);
        live = difference(snapshot.counts.allocs, snapshot.counts.frees);
        in_spans = difference(nr_spans * shape->objects, live + snapshot.counts.cached);
        info.ordblks += in_spans;
        info.smblks += snapshot.counts.cached;
        info.fsmblks += snapshot.counts.cached * shape->bytes;
        if (nr_free)
            nr_free[class] = in_spans + snapshot.counts.cached;
        unused += difference(nr_spans * shape->units * HEAP_UNIT, live * shape->bytes);
    }
    huge_snapshot(&heap->allocator, add_huge, &info);
    arena_snapshot(&heap->allocator.arena, &arena);
    in_ranges = difference(arena.used_bytes, info.hblkhd);
    info.keepcost += page_offset(arena.empty_pop_pages);
    info.arena = in_ranges + info.keepcost;
    info.uordblks = difference(in_ranges, unused);
    info.fordblks = info.arena - info.uordblks;
    return info;
}

void pcpu_private_heap_fix_reserve(size_t bytes)
{
    arena_fix_reserve(&heap_or_default(NULL)->allocator.arena, bytes);
}
