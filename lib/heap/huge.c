#include "heap/heap.h"

_Static_assert(sizeof(struct range) + sizeof(struct range_links) + sizeof(struct unit_tables) -
                       offsetof(struct unit_tables, classes) + sizeof(struct huge) <=
                   4 * KIB,
               "the header is one page");

void huge_init(struct pcpu_heap *heap)
{
    list_init(&heap->huge.live);
}

void huge_at_fork(struct pcpu_heap *heap, enum fork_phase phase)
{
    lock_at_fork(&heap->huge.lock, phase);
}

void *huge_first(const struct pcpu_heap *heap)
{
    return list_is_empty(&heap->huge.live)
               ? NULL
               : container_of(heap->huge.live.next, struct huge, in_heap)->backing.base;
}

void huge_free_all(struct pcpu_heap *heap)
{
    while (huge_first(heap))
        huge_free(huge_first(heap));
}

/* A free unmaps its object at once, so neither of these finds anything to give back. */
void huge_decay(struct pcpu_heap *heap, uint64_t now_ms)
{
    (void)heap;
    (void)now_ms;
}

size_t huge_trim(struct pcpu_heap *heap)
{
    (void)heap;
    return 0;
}

static void list_huge(struct pcpu_heap *heap, struct backing backing, size_t bytes)
{
    struct huge *huge = huge_of(backing.base);

    *huge = (struct huge){.heap = heap, .backing = backing, .bytes = bytes};
    shadow_set_root(backing.base, bytes, true);
    lock_acquire(&heap->huge.lock, LOCK_HEAP);
    list_append(&heap->huge.live, &huge->in_heap);
    lock_release(&heap->huge.lock, LOCK_HEAP);
}

static struct huge unlist_huge(const void *ptr)
{
    struct huge *huge = huge_of(ptr);
    struct pcpu_heap *heap = huge->heap;

    shadow_set_root(ptr, huge->bytes, false);
    lock_acquire(&heap->huge.lock, LOCK_HEAP);
    list_remove(&huge->in_heap);
    store_relaxed(&heap->huge.freed[heap->huge.nr_freed++ % COUNT_OF(heap->huge.freed)],
                  huge->backing.base);
    lock_release(&heap->huge.lock, LOCK_HEAP);
    return *huge;
}

void *huge_alloc(struct pcpu_heap *heap, size_t size, size_t align)
{
    struct arena *arena = &heap->allocator.arena;
    size_t bytes = align_up(size, os_page_bytes);
    struct backing backing;

    if (!arena_charge(arena, bytes))
        return NULL;
    if (!backing_map(&backing, &arena->layout.hooks, os_page_bytes, bytes,
                     max_size(align, BASE_ALIGN), false)) {
        arena_uncharge(arena, bytes);
        return NULL;
    }
    if (arena->layout.huge_pages && !arena->layout.hooks.map)
        os_use_huge_pages(backing.start, backing.bytes, true);
    arena_note_size(arena, bytes);
    list_huge(heap, backing, bytes);
    allocator_count_alloc(&heap->allocator, 0);
    return backing.base;
}

void huge_free(void *ptr)
{
    struct huge huge = unlist_huge(ptr);

    allocator_count_free(&huge.heap->allocator, 0);
    backing_unmap(huge.backing, &huge.heap->allocator.arena.layout.hooks);
    arena_uncharge(&huge.heap->allocator.arena, huge.bytes);
}

void *huge_resize(void *ptr, size_t size)
{
    struct arena *arena = &huge_of(ptr)->heap->allocator.arena;
    size_t bytes = align_up(size, os_page_bytes), most = max_size(bytes, huge_of(ptr)->bytes);
    struct huge huge;
    bool resized;

    if (bytes == huge_of(ptr)->bytes)
        return ptr;
    if (arena->layout.hooks.map || !arena_charge(arena, most - huge_of(ptr)->bytes))
        return NULL;
    huge = unlist_huge(ptr);
    resized = backing_resize(&huge.backing, bytes);
    if (resized)
        huge.bytes = bytes;
    list_huge(huge.heap, huge.backing, huge.bytes);
    arena_uncharge(arena, most - huge.bytes);
    arena_note_size(arena, huge.bytes);
    return resized ? huge.backing.base : NULL;
}

void huge_snapshot(struct allocator *allocator, huge_visitor *visit, void *context)
{
    struct pcpu_heap *heap = heap_of_allocator(allocator);

    lock_acquire(&heap->huge.lock, LOCK_HEAP);
    list_for_each(node, &heap->huge.live) {
        const struct huge *huge = container_of(node, struct huge, in_heap);

        visit(huge->backing.base, huge->bytes, context);
    }
    lock_release(&heap->huge.lock, LOCK_HEAP);
}

static void report_if_freed(struct allocator *allocator, void *ptr)
{
    const struct pcpu_heap *heap = heap_of_allocator(allocator);

    for (size_t i = 0; allocator->type == &heap_type && i < COUNT_OF(heap->huge.freed); i++)
        if (load_relaxed(&heap->huge.freed[i]) == ptr)
            report_fault(&allocator->label, "double free", ptr);
}

struct pcpu_heap *huge_validate(const void *ptr)
{
    const char *base = backing_has_base(ptr) ? base_of(ptr) : backing_base_below(ptr);

    if (base && is_huge(base) && (const char *)ptr < base + huge_of(base)->bytes) {
        if (ptr != base)
            report_fault(&huge_of(base)->heap->allocator.label, "free of an interior pointer", ptr);
        return huge_of(base)->heap;
    }
    if (base != base_of(ptr))
        registry_for_each(report_if_freed, (void *)ptr);
    return NULL;
}
