/* Allocation from a heap, resizing and free. */
#define USES_LIBC_MEMORY_FUNCTIONS

#include "array/locked.h"
#include "heap/fast.h"
#include "range/pages.h"
#include "range/zero.h"

#include <string.h>

/* No mapping can be this long, and adding a page or an alignment to it cannot overflow. */
#define MAX_BYTES ((size_t)PTRDIFF_MAX / 2)

/* A longer calloc() takes whole units, whose clean pages are known and need no zeroing. */
#define CALLOC_SPAN_MAX (2 * HEAP_UNIT)

static unsigned class_of_object(const void *ptr)
{
    return tables_of(ptr)->classes[unit_of(ptr)];
}

static size_t object_bytes(const void *ptr)
{
    if (likely(class_of_object(ptr)))
        return size_of_class(class_of_object(ptr));
    return is_huge(ptr) ? huge_of(ptr)->bytes : arena_object_bytes(ptr);
}

/* As object_bytes(), without the red zone. */
static size_t usable_bytes(const void *ptr)
{
    size_t bytes = object_bytes(ptr);

    return is_huge(ptr) ? bytes
                        : audit_usable_bytes(&allocator_of(range_of(ptr))->audit, ptr, bytes);
}

/*
 * The least class that suits, or 0. Spans start on a unit, so an object is aligned to any power of
 * two that divides its class's size.
 */
static unsigned class_for(size_t size, size_t align)
{
    unsigned class;

    if (size > CLASS_MAX_BYTES || align > HEAP_UNIT)
        return 0;
    for (class = class_of_size(max_size(size, align)); size_of_class(class) & (align - 1);)
        ++class;
    return class;
}

static void *alloc_in_range(struct pcpu_heap *heap, unsigned class, size_t size, size_t align)
{
    const struct audit *audit = &heap->allocator.audit;
    size_t zone = audit_red_zone(audit, align_up(size, HEAP_ALIGN), LARGE_MAX);
    size_t units = divide_up(size + zone, HEAP_UNIT), bytes;
    struct request request = {
        .units = units, .align = divide_up(align, HEAP_UNIT), .spacing = units};
    void *object;

    if (zone && class)
        class = class_for(size + zone, align);
    bytes = class ? size_of_class(class) : units * HEAP_UNIT;
    object = allocator_alloc(&heap->allocator, class, &request);
    if (object) {
        audit_alloc(audit, object, bytes);
        audit_hand_over(audit, object, size, bytes);
    }
    return object;
}

/*
 * A range holds only a few objects above HUGE_MIN, and wastes the rest, while a mapping can be
 * resized. But a program that fixes the reserve expects freed pages to serve objects of any size.
 */
static bool prefers_mapping(struct pcpu_heap *heap, size_t size)
{
    return size > HUGE_MIN && heap->keeps_mappings && !arena_fixed_reserve(&heap->allocator.arena);
}

/* `class` is from class_for(), or 0 for an object in no span. Keeps errno unless it fails. */
static NOINLINE void *alloc_slow(struct pcpu_heap *heap, unsigned class, size_t size, size_t align)
{
    bool fits_range = size <= LARGE_MAX && align <= LARGE_MAX, wants_mapping;
    void *object;
    int saved = errno;

    heap = heap_or_default(heap);
    if (size > MAX_BYTES || align > MAX_BYTES)
        return probe_result(&heap->allocator, fail_null(ENOMEM), size);
    size = max_size(size, 1);
    wants_mapping = !fits_range || prefers_mapping(heap, size);
    object = wants_mapping ? huge_alloc(heap, size, align) : NULL;
    if (!object && fits_range)
        object = alloc_in_range(heap, class, size, align);
    /* Cached objects or an empty range may be all that is in the way. */
    if (unlikely(!object) && wants_mapping && arena_could_map(&heap->allocator.arena, size)) {
        allocator_make_room(&heap->allocator);
        object = huge_alloc(heap, size, align);
    }
    errno = object ? saved : ENOMEM;
    return probe_result(&heap->allocator, object, size);
}

/*
 * Without rseq every allocation comes here, so it first tries the array under its lock. The offset
 * is 0 under the audit, and until the heap has been set up.
 */
static NOINLINE void *alloc_missed(struct pcpu_heap *heap, size_t size)
{
    size_t offset =
        size <= LOOKUP_MAX ? __atomic_load_n(offset_entry(heap, size), __ATOMIC_ACQUIRE) : 0;
    void *object =
        offset && !arrays_use_rseq() ? locked_pop(&heap->allocator.arrays, offset) : NULL;

    return object ? probe_result(&heap->allocator, object, size)
                  : alloc_slow(heap, class_for(size, HEAP_ALIGN), size, HEAP_ALIGN);
}

ALWAYS_INLINE void *alloc_object(struct pcpu_heap *heap, size_t size)
{
    void *object;

    heap = heap ? heap : HEAP_DEFAULT;
    object = heap_try_alloc(heap, size);
    return likely(object) ? object : alloc_missed(heap, size);
}

void *pcpu_heap_alloc(struct pcpu_heap *heap, size_t size)
{
    return alloc_object(heap, size);
}

void *pcpu_heap_alloc_aligned(struct pcpu_heap *heap, size_t size, size_t align)
{
    unsigned class;

    if (!is_power_of_two(align))
        return fail_null(EINVAL);
    class = class_for(size, align);
    /* A red zone changes the class, so the slow path has to know the alignment. */
    if (!class || heap_or_default(heap)->allocator.audit.has_red_zones)
        return alloc_slow(heap, class, size, align);
    return alloc_object(heap, size_of_class(class));
}

/* Zeroes the pages of a large or huge object that an earlier one may have written. */
static void zero_object(struct pcpu_heap *heap, char *object, size_t bytes)
{
    bool may_discard =
        source_is_os(&allocator_layout(&heap->allocator)->source) &&
        (bytes < ZERO_PIECE_BYTES || arena_fixed_reserve(&heap->allocator.arena) != SIZE_MAX);
    struct bits_run piece = {.to = offset_of(object)};

    if (is_huge(object))
        zero_bytes(object, huge_of(object)->dirty_bytes, may_discard);
    else
        while (pages_next_dirty(range_of(object), offset_of(object) + bytes, &piece))
            zero_bytes(base_of(object) + piece.from, piece.to - piece.from, may_discard);
}

void *pcpu_heap_calloc(struct pcpu_heap *heap, size_t count, size_t size)
{
    size_t bytes;
    void *object;

    if (__builtin_mul_overflow(count, size, &bytes))
        return fail_null(ENOMEM);
    if (likely(bytes <= CALLOC_SPAN_MAX)) {
        object = alloc_object(heap, bytes);
        return likely(object) ? memset(object, 0, bytes) : NULL;
    }
    object = alloc_slow(heap, 0, bytes, HEAP_ALIGN);
    if (object)
        zero_object(heap_or_default(heap), object, bytes);
    return object;
}

/* The heap of an object. Aborts if `ptr` lies in none. */
static struct pcpu_heap *heap_of_object(const void *ptr)
{
    struct pcpu_heap *heap;

    if (likely(backing_has_base(ptr)) && likely(!is_huge(ptr))) {
        struct allocator *allocator = allocator_of(range_of(ptr));

        /* Anything may be mapped after the end of a short range. */
        if (likely(allocator->type == &heap_type && !audit_is_on(&allocator->audit) &&
                   unit_of(ptr) < range_of(ptr)->chunk.units))
            return heap_of_allocator(allocator);
    }
    heap = huge_validate(ptr);
    return heap ? heap : heap_of_allocator(allocator_validate(ptr, &heap_type, NULL));
}

static NOINLINE void free_slow(void *ptr)
{
    struct pcpu_heap *heap;
    unsigned class;

    if (!ptr)
        return;
    heap = heap_of_object(ptr);
    class = class_of_object(ptr);
    if (is_huge(ptr)) {
        huge_free(ptr);
        return;
    }
    if (class && audit_is_on(&heap->allocator.audit))
        spans_validate(heap, class, ptr);
    audit_free(&heap->allocator.audit, ptr, size_of_class(class));
    if (!class && unlikely(offset_of(ptr) % HEAP_UNIT))
        report_fault(&heap->allocator.label, "double free or bad pointer", ptr);
    allocator_free(&heap->allocator, class, ptr, object_bytes(ptr));
}

/* Stands in for heap_try_free(), which is off without rseq and while any heap is robust. */
static bool try_free_checked(void *ptr)
{
    const struct allocator *allocator = &HEAP_DEFAULT->allocator;

    if (!backing_has_base(ptr) || arena_of(range_of(ptr)) != &allocator->arena)
        return false;
    if (!arrays_use_rseq())
        return locked_push(&allocator->arrays, offset_for_object(ptr), ptr);
    return sequence_push(&allocator->arrays, pcpu_abi.cs_offset, offset_for_object(ptr), ptr);
}

NOINLINE void pcpu_private_heap_free_missed(void *ptr)
{
    profile_free(ptr);
    if (!try_free_checked(ptr))
        free_slow(ptr);
}

void pcpu_heap_free(void *ptr)
{
    inline_free(ptr);
}

size_t pcpu_heap_usable_size(const void *ptr)
{
    return ptr ? usable_bytes(ptr) : 0;
}

/* The object with its new size, if that needs no copy. NULL otherwise. */
ALWAYS_INLINE void *resize(struct pcpu_heap *heap, void *ptr, size_t bytes, size_t size)
{
    int saved;

    if (is_huge(ptr)) {
        saved = errno;
        ptr = size > HUGE_MIN / 2 && size <= MAX_BYTES ? huge_resize(ptr, size) : NULL;
        errno = saved;
        return ptr;
    }
    /* The audit sees a pointer only when it is freed, so the object always moves. */
    if (audit_is_on(&heap->allocator.audit))
        return NULL;
    if (class_of_object(ptr))
        return size <= bytes && (size > bytes / 2 || bytes == HEAP_ALIGN) ? ptr : NULL;
    if (size <= CLASS_MAX_BYTES / 2 || size > LARGE_MAX)
        return NULL;
    return arena_resize(&heap->allocator.arena, ptr, bytes, align_up(size, HEAP_UNIT)) ? ptr : NULL;
}

/* To the probes and the profile, a resize without a copy is a free and an allocation. */
static void *probe_resize(struct pcpu_heap *heap, void *ptr, void *object, size_t size)
{
    if (object) {
        probe(free, ptr);
        profile_free(ptr);
        probe_result(&heap->allocator, object, size);
    }
    return object;
}

/* Copies the object to a new one if there is room for both. Keeps errno unless it fails. */
static void *move(struct pcpu_heap *heap, void *ptr, size_t bytes, size_t size)
{
    void *object = heap_try_alloc(heap, size);

    if (unlikely(!object)) {
        int saved = errno;

        object = alloc_slow(heap, class_for(size, HEAP_ALIGN), size, HEAP_ALIGN);
        if (!object) { /* The arrays are now drained, which may have made room for a resize. */
            object = size <= bytes ? ptr : resize(heap, ptr, bytes, size);
            errno = object ? saved : ENOMEM;
            return probe_resize(heap, ptr, object, size);
        }
    }
    if (unlikely(object == ptr))
        report_fault(&heap->allocator.label, "double free", ptr);
    memcpy(object, ptr, min_size(size, bytes));
    inline_free(ptr);
    return object;
}

void *pcpu_heap_realloc(struct pcpu_heap *heap, void *ptr, size_t size)
{
    size_t bytes;
    void *object;

    if (!ptr)
        return alloc_object(heap, size);
    heap = heap_of_object(ptr);
    /* These abort on a bad pointer, before the object's size or its contents are read. */
    if (audit_is_on(&heap->allocator.audit) && !is_huge(ptr)) {
        if (class_of_object(ptr))
            spans_validate(heap, class_of_object(ptr), ptr);
        else
            audit_object_bytes(&heap->allocator.audit, ptr);
        audit_expect_held(&heap->allocator.audit, ptr);
    }
    bytes = usable_bytes(ptr);
    object = resize(heap, ptr, bytes, size);
    return object ? probe_resize(heap, ptr, object, size) : move(heap, ptr, bytes, size);
}
