/*
 * Frees into an arena's bitmaps. Evenly spaced objects are cleared together, and objects that lie
 * less than a page apart share one update of the hints, the page maps and the lists. A header of at
 * least a page lies between any two ranges, so objects that near are in the same one.
 */
#include "arena/internal.h"
#include "range/pages.h"

/* Objects of one size, `spacing` apart, from the lowest to the end of the highest. In bytes. */
struct series {
    uintptr_t from, to;
    size_t bytes, spacing, count;
};

static inline uintptr_t address_of(const void *object)
{
    return (uintptr_t)object & ~TAG_MASK;
}

/* The longest series that `objects` begins with, rising or falling. `bytes` is 0 if sizes vary. */
static inline struct series series_at(void *const *objects, size_t limit, size_t bytes)
{
    uintptr_t first = address_of(objects[0]), last = first;
    size_t size = bytes ? bytes : arena_object_bytes((void *)first), count = 1;
    uintptr_t step = limit > 1 ? address_of(objects[1]) - first : 0;
    size_t spacing = min_size(step, -step);

    if (spacing - size < os_page_bytes) {
        for (; count < limit && address_of(objects[count]) == last + step; count++, last += step)
            if (!bytes && arena_object_bytes((void *)(last + step)) != size)
                break;
    }
    return (struct series){min_size(first, last), max_size(first, last) + size, size,
                           count > 1 ? spacing : size, count};
}

static void free_series(struct arena *arena, struct series series)
{
    unsigned shift = arena->config.layout.unit_shift;
    void *first = (void *)series.from;

    if (unlikely(!chunk_free(&range_of(first)->chunk, offset_of(first) >> shift,
                             series.bytes >> shift, series.spacing >> shift, series.count)))
        report_fault(arena->config.label, "double free or bad pointer", first);
}

static void finish_free(struct arena *arena, struct range *range, struct range_counts before,
                        size_t from, size_t to)
{
    unsigned shift = arena->config.layout.unit_shift;

    chunk_refresh_hints(&range->chunk, from >> shift, to >> shift);
    pages_after_free(range, from, to);
    accounting_end(arena, range, before);
    if (range->nr_occupied_pages == before.nr_occupied_pages)
        return;
    if (!range->chunk.objects)
        reclaim_note_empty(arena, range);
    reserve_note_free(arena);
}

/* Scattered objects miss the cache in the bitmaps. This lets those misses overlap. */
static void prefetch_bitmaps(const struct arena *arena, void *const *objects, size_t count)
{
    for (size_t i = 0; i < count; i++)
        chunk_prefetch(&range_of(objects[i])->chunk,
                       offset_of(objects[i]) >> arena->config.layout.unit_shift);
}

void arena_free(struct arena *arena, void *const *objects, size_t count, size_t bytes)
{
    struct series next = series_at(objects, count, bytes);

    if (next.count == 1)
        prefetch_bitmaps(arena, objects + 1, count - 1);
    arena_lock(arena);
    while (count) {
        struct range *range = range_of(*objects);
        struct range_counts before = accounting_begin(range);
        uintptr_t from = next.from, to = next.to, base = (uintptr_t)range_base(range);

        do {
            free_series(arena, next);
            from = min_size(from, next.from);
            to = max_size(to, next.to);
            objects += next.count;
            count -= next.count;
            if (count)
                next = series_at(objects, count, bytes);
        } while (count && next.from < to + os_page_bytes && next.to + os_page_bytes > from);
        finish_free(arena, range, before, from - base, to - base);
    }
    arena_unlock(arena);
}
