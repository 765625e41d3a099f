#include "heap/heap.h"

/* A span aims at this many objects, so that one refill gets a good batch. */
#define SPAN_OBJECTS 32
#define SPAN_MAX_BYTES (128 * KIB)

static void set_unit_class(const char *start, size_t units, unsigned class, unsigned offset)
{
    struct unit_tables *tables = tables_of(start);

    for (size_t first = unit_of(start), unit = first; unit < first + units; unit++) {
        tables->first[unit] = (uint16_t)first;
        tables->classes[unit] = (uint8_t) class;
        tables->offsets[unit] = (uint16_t)offset;
    }
}

static struct span_shape shape_of(size_t bytes)
{
    size_t units = divide_up(min_size(SPAN_OBJECTS * bytes, SPAN_MAX_BYTES), HEAP_UNIT);

    /* A class is 4 to 7 times a power of two, so a span of 4 to 7 units wastes nothing. */
    while (units * HEAP_UNIT % bytes > units * HEAP_UNIT / 16)
        units--;
    return (struct span_shape){
        .bytes = (uint32_t)bytes,
        .units = (uint16_t)units,
        .objects = (uint16_t)(units * HEAP_UNIT / bytes),
        .reciprocal = (uint32_t)divide_up((size_t)1 << 32, bytes),
    };
}

static void bin_clear(struct bin *bin)
{
    list_init(&bin->partial);
    list_init(&bin->trimmed);
    store_relaxed(&bin->nr_spans, 0);
}

void spans_init(struct pcpu_heap *heap)
{
    for (unsigned class = 1; class < HEAP_CLASSES; ++class) {
        heap->bins[class].shape = shape_of(size_of_class(class));
        bin_clear(&heap->bins[class]);
    }
}

static bool span_create(struct pcpu_heap *heap, unsigned class, struct request *request)
{
    struct bin *bin = &heap->bins[class];
    struct span *span;
    struct run run;

    debug_assert(lock_is_held(&bin->lock));
    request->units = request->spacing = bin->shape.units;
    request->align = 1;
    if (!arena_alloc(&heap->allocator.arena, 0, request, 1, &run, 1))
        return false;
    arena_note_size(&heap->allocator.arena, bin->shape.bytes);
    set_unit_class(run.first, bin->shape.units, class,
                   heap == HEAP_DEFAULT && !audit_is_on(&heap->allocator.audit)
                       ? arrays_offset(&heap->allocator.arrays, class)
                       : 0);
    span = &tables_of(run.first)->spans[unit_of(run.first)];
    span->nr_free = bin->shape.objects;
    span->trimmed = false;
    for (size_t bit = 0; bit < span->nr_free; bit += WORD_BITS)
        span->free[bit / WORD_BITS] = bits_mask(bit, span->nr_free);
    list_append(&bin->partial, &span->partial);
    store_relaxed(&bin->nr_spans, bin->nr_spans + 1);
    return true;
}

void span_destroy(struct pcpu_heap *heap, struct bin *bin, struct span *span)
{
    void *start = span_start(span);

    debug_assert(lock_is_held(&bin->lock) && span->nr_free == bin->shape.objects);
    list_remove(&span->partial);
    store_relaxed(&bin->nr_spans, bin->nr_spans - 1);
    set_unit_class(start, bin->shape.units, 0, 0);
    arena_free(&heap->allocator.arena, &start, 1, bin->shape.units * HEAP_UNIT);
}

/* Allocates the lowest free objects. Returns the end of what it wrote. */
static void **span_alloc(struct span *span, size_t bytes, void **objects, void **end)
{
    char *start = span_start(span);

    end = objects + min_size((size_t)(end - objects), span->nr_free);
    span->nr_free -= (uint16_t)(end - objects);
    for (uint64_t *word = span->free; objects < end; word++, start += WORD_BITS * bytes) {
        uint64_t bits = *word;

        if (bits == UINT64_MAX && end - objects >= WORD_BITS) {
            objects = run_expand((struct run){start, WORD_BITS}, bytes, 0, objects);
            bits = 0;
        }
        for (; bits && objects < end; bits &= bits - 1)
            *objects++ = start + low_bit(bits) * bytes;
        *word = bits;
    }
    if (!span->nr_free)
        list_remove(&span->partial);
    return objects;
}

size_t spans_alloc(struct pcpu_heap *heap, unsigned class, struct request *request, void **objects,
                   size_t count)
{
    struct bin *bin = &heap->bins[class];
    void **next = objects, **end = objects + count;
    bool grown = false;

    lock_acquire(&bin->lock, LOCK_OWNER);
    while (next < end) {
        struct list *spans = list_is_empty(&bin->partial) ? &bin->trimmed : &bin->partial;

        if (!list_is_empty(spans))
            next = span_alloc(span_at(spans->next), bin->shape.bytes, next, end);
        else if (grown || !(grown = span_create(heap, class, request)))
            break;
    }
    lock_release(&bin->lock, LOCK_OWNER);
    return (size_t)(next - objects);
}

static void report_bad_free(const struct pcpu_heap *heap, const void *ptr)
{
    report_fault(&heap->allocator.label, "double free or bad pointer", ptr);
}

/* Frees the first object and those after it of the same span. Returns the first that it left. */
static void *const *span_free(struct pcpu_heap *heap, struct bin *bin, void *const *objects,
                              void *const *end)
{
    const struct span_shape shape = bin->shape;
    size_t unit = tables_of(*objects)->first[unit_of(*objects)];
    struct span *span = &tables_of(*objects)->spans[unit];
    uintptr_t start = (uintptr_t)base_of(*objects) + unit * HEAP_UNIT;
    size_t offset = (uintptr_t)*objects - start, span_bytes = (size_t)shape.objects * shape.bytes;
    void *const *first = objects;

    if (unlikely(tables_of(*objects)->classes[unit_of(*objects)] != bin - heap->bins ||
                 offset >= span_bytes))
        report_bad_free(heap, *objects);
    if (!span->nr_free || span->trimmed) {
        list_remove(&span->partial);
        list_append(&bin->partial, &span->partial);
        span->trimmed = false;
    }
    do {
        size_t index = offset * shape.reciprocal >> 32;
        uint64_t *word = &span->free[index / WORD_BITS], bit = (uint64_t)1 << index % WORD_BITS;

        if (unlikely(index * shape.bytes != offset || *word & bit))
            report_bad_free(heap, *objects);
        *word |= bit;
    } while (++objects < end && (offset = (uintptr_t)*objects - start) < span_bytes);
    span->nr_free += (uint16_t)(objects - first);
    /* A span that is in no list here is isolated, and the trim will destroy it. */
    if (span->nr_free == shape.objects && !list_is_empty(&span->partial))
        span_destroy(heap, bin, span);
    return objects;
}

void spans_free(struct pcpu_heap *heap, unsigned class, void *const *objects, size_t count)
{
    struct bin *bin = &heap->bins[class];

    lock_acquire(&bin->lock, LOCK_OWNER);
    for (void *const *end = objects + count; objects < end;)
        objects = span_free(heap, bin, objects, end);
    lock_release(&bin->lock, LOCK_OWNER);
}

void spans_validate(const struct pcpu_heap *heap, unsigned class, const void *ptr)
{
    const struct span_shape *shape = &heap->bins[class].shape;
    size_t offset = offset_of(ptr) - tables_of(ptr)->first[unit_of(ptr)] * HEAP_UNIT;

    if (offset % shape->bytes || offset / shape->bytes >= shape->objects)
        report_fault(&heap->allocator.label, "free of an interior pointer", ptr);
}

static void lock_all_bins(struct pcpu_heap *heap)
{
    for (unsigned class = 1; class < HEAP_CLASSES; ++class)
        lock_acquire(&heap->bins[class].lock, LOCK_OWNER);
}

static void unlock_all_bins(struct pcpu_heap *heap)
{
    for (unsigned class = 1; class < HEAP_CLASSES; ++class)
        lock_release(&heap->bins[class].lock, LOCK_OWNER);
}

size_t spans_snapshot_chunk(struct allocator *allocator, const struct range *range,
                            struct chunk_snapshot *snapshot, void *memory, size_t bytes,
                            struct span_snapshot *spans)
{
    struct pcpu_heap *heap = heap_of_allocator(allocator);
    const struct unit_tables *tables = tables_of(range_base(range));

    lock_all_bins(heap);
    bytes = arena_snapshot_chunk(&allocator->arena, range, snapshot, memory, bytes);
    for (size_t unit = 0; unit < range->chunk.units; unit++) {
        const struct span_shape *shape = &heap->bins[tables->classes[unit]].shape;

        spans[unit] = (struct span_snapshot){0};
        if (tables->classes[unit] && tables->first[unit] == unit)
            spans[unit] =
                (struct span_snapshot){shape->bytes, shape->objects - tables->spans[unit].nr_free};
    }
    unlock_all_bins(heap);
    return bytes;
}

/* The locks keep out the statistics, which may run in another thread at any time. */
void spans_free_all(struct pcpu_heap *heap)
{
    struct arena *arena = &heap->allocator.arena;

    for (unsigned class = 1; class < HEAP_CLASSES; ++class)
        bin_clear(&heap->bins[class]);
    if (audit_is_on(&heap->allocator.audit)) { /* A stale pointer then faults. */
        allocator_check(&heap->allocator);
        arena_clear(arena);
    }
    lock_all_bins(heap);
    for (struct range *range = NULL; (range = arena_walk(arena, range));) {
        for (size_t unit = 0; (unit = chunk_next_used(&range->chunk, unit, range->chunk.units)) <
                              range->chunk.units;) {
            void *start = range_base(range) + unit * HEAP_UNIT;
            size_t bytes = arena_object_bytes(start);

            set_unit_class(start, bytes / HEAP_UNIT, 0, 0);
            arena_free(arena, &start, 1, bytes);
        }
    }
    unlock_all_bins(heap);
    arena_reclaim_all(arena);
}

static bool span_is_sound(const struct span *span, unsigned class, const struct span_shape *shape)
{
    const char *start = span_start(span);

    for (size_t unit = unit_of(start); unit < unit_of(start) + shape->units; unit++)
        if (tables_of(start)->classes[unit] != class ||
            tables_of(start)->first[unit] != unit_of(start))
            return false;
    return span->nr_free && span->nr_free <= shape->objects &&
           span->nr_free == bits_count(span->free, 0, shape->objects) &&
           arena_object_bytes(start) == shape->units * HEAP_UNIT;
}

bool spans_check(struct pcpu_heap *heap)
{
    bool sound = true;

    for (unsigned class = 1; class < HEAP_CLASSES; ++class) {
        struct bin *bin = &heap->bins[class];

        lock_acquire(&bin->lock, LOCK_OWNER);
        list_for_each(node, &bin->partial)
            sound = sound && !span_at(node)->trimmed &&
                    span_is_sound(span_at(node), class, &bin->shape);
        list_for_each(node, &bin->trimmed)
            sound =
                sound && span_at(node)->trimmed && span_is_sound(span_at(node), class, &bin->shape);
        lock_release(&bin->lock, LOCK_OWNER);
    }
    return sound;
}
