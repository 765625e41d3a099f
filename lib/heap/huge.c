#include "heap/heap.h"
#include "os/memory.h"

/* An object may reuse a kept mapping that is up to twice as long, or up to this much longer. */
#define NEAR_BYTES (16 * MIB)

/*
 * The kernel limits the number of mappings, to 65,530 by default. So once a heap has this many huge
 * objects, further ones are padded and placed side by side, where they count as one.
 */
#define MANY_OBJECTS 4096

_Static_assert(sizeof(struct range) + sizeof(struct range_links) + sizeof(struct unit_tables) -
                       offsetof(struct unit_tables, classes) + sizeof(struct huge) <=
                   4 * KIB,
               "the header is one page");

static struct huge *huge_at(const struct list *node)
{
    return container_of(node, struct huge, in_live);
}

static const struct source *source_of_heap(const struct pcpu_heap *heap)
{
    return &allocator_layout(&heap->allocator)->source;
}

void huge_free_all(struct pcpu_heap *heap, bool expect_none)
{
    while (!list_is_empty(&heap->huge.live)) {
        void *object = huge_at(heap->huge.live.next)->mapping.backing.base;

        if (expect_none)
            report_fault(&heap->allocator.label, "leaked object", object);
        huge_free(object);
    }
    if (!arena_fixed_reserve(&heap->allocator.arena))
        arena_unmap_unused(&heap->allocator.arena);
}

/* Writes the header, and returns the object. */
static void *list_huge(struct huge header)
{
    struct huge *huge = huge_of(header.mapping.backing.base);
    struct huge_objects *all = &header.heap->huge;

    *huge = header;
    shadow_set_root(header.mapping.backing.base, header.bytes, true);
    lock_acquire(&all->lock, LOCK_OWNER);
    list_append(&all->live, &huge->in_live);
    store_relaxed(&all->nr_live, all->nr_live + 1);
    lock_release(&all->lock, LOCK_OWNER);
    if (header.may_keep && mapping_bytes(&header.mapping) > header.bytes)
        arena_keep(&header.heap->allocator.arena, &huge->mapping, header.bytes);
    return header.mapping.backing.base;
}

/* Returns a copy of the header, which no other thread changes from now on. */
static struct huge unlist_huge(void *ptr)
{
    struct huge *huge = huge_of(ptr);
    struct huge_objects *all = &huge->heap->huge;

    if (huge->may_keep)
        arena_rejoin_tail(&huge->heap->allocator.arena, &huge->mapping);
    shadow_set_root(ptr, huge->bytes, false);
    lock_acquire(&all->lock, LOCK_OWNER);
    list_remove(&huge->in_live);
    store_relaxed(&all->nr_live, all->nr_live - 1);
    store_relaxed(&all->freed[all->nr_freed++ % COUNT_OF(all->freed)], ptr);
    lock_release(&all->lock, LOCK_OWNER);
    return *huge;
}

/* Gives `header` a kept mapping, which is made longer if it has to be. */
static bool reuse(struct huge *header)
{
    struct arena *arena = &header->heap->allocator.arena;
    size_t bytes = header->bytes, mapped;
    bool keeps_all = arena_fixed_reserve(arena) == SIZE_MAX;
    struct mapping *kept =
        arena_take_kept(arena, bytes, keeps_all ? SIZE_MAX : bytes + max_size(bytes, NEAR_BYTES));

    if (!kept)
        return false;
    mapped = mapping_bytes(kept);
    header->mapping.backing = kept->backing;
    header->dirty_bytes = min_size(mapped, bytes);
    if (mapped >= bytes || backing_resize(&header->mapping.backing, bytes))
        return true;
    backing_unmap(header->mapping.backing, source_of_heap(header->heap));
    header->dirty_bytes = 0;
    return false;
}

/* Without the heap's `huge_pages`, the mapping follows the system's policy. */
static bool map_new(struct huge *header, size_t align)
{
    const struct layout *layout = allocator_layout(&header->heap->allocator);
    struct extent extent = {os_page_bytes, header->bytes, max_size(align, BASE_ALIGN),
                            PLACE_ADJACENT};
    struct backing *backing = &header->mapping.backing;

    if (header->may_keep && load_relaxed(&header->heap->huge.nr_live) >= MANY_OBJECTS &&
        backing_map(backing, &layout->source, extent)) {
        header->may_keep = false;
    } else {
        extent.placement = PLACE_APART;
        if (!backing_map(backing, &layout->source, extent))
            return false;
    }
    if (layout->huge_pages)
        range_advise(layout, backing);
    probe(grow, &header->heap->allocator.name[0], backing->base, header->bytes);
    return true;
}

void *huge_alloc(struct pcpu_heap *heap, size_t size, size_t align)
{
    struct arena *arena = &heap->allocator.arena;
    struct huge header = {
        .heap = heap,
        .bytes = align_up(size, os_page_bytes),
        .may_keep = heap->keeps_mappings && align <= BASE_ALIGN,
    };
    void *object;

    if (!arena_charge(arena, header.bytes))
        return NULL;
    if (!header.may_keep)
        arena_note_growth(arena, header.bytes);
    if (!(header.may_keep && reuse(&header)) && !map_new(&header, align)) {
        arena_uncharge(arena, header.bytes);
        return NULL;
    }
    object = list_huge(header);
    allocator_note_alloc(&heap->allocator, header.bytes);
    return object;
}

void huge_free(void *ptr)
{
    struct huge header = unlist_huge(ptr);
    struct allocator *allocator = &header.heap->allocator;

    arena_uncharge(&allocator->arena, header.bytes);
    if (header.may_keep) {
        huge_of(ptr)->bytes = 0;
        arena_keep(&allocator->arena, &huge_of(ptr)->mapping, 0);
    } else {
        probe(release, &allocator->name[0], header.bytes);
        backing_unmap(header.mapping.backing, source_of_heap(header.heap));
    }
    allocator_note_free(allocator, header.bytes);
}

/*
 * An object grows into its tail or its padding. A padded mapping also keeps its length when the
 * object shrinks a little, so that it stays one with its neighbours.
 */
static bool resize_mapping(struct huge *header, size_t bytes)
{
    struct backing *backing = &header->mapping.backing;
    size_t mapped = mapping_bytes(&header->mapping);
    bool is_padded = !header->may_keep && mapped > header->bytes;

    if (bytes > mapped || (bytes < header->bytes && (!is_padded || mapped - bytes >= BASE_ALIGN)))
        return backing_resize(backing, bytes);
    if (bytes < header->bytes)
        os_discard(backing->base + bytes, header->bytes - bytes);
    return true;
}

void *huge_resize(void *ptr, size_t size)
{
    struct pcpu_heap *heap = huge_of(ptr)->heap;
    struct arena *arena = &heap->allocator.arena;
    size_t bytes = align_up(size, os_page_bytes), old_bytes = huge_of(ptr)->bytes;
    size_t most = max_size(bytes, old_bytes), resident;
    struct huge header;
    bool resized;

    if (bytes == old_bytes || (bytes < old_bytes && arena_fixed_reserve(arena) == SIZE_MAX))
        return ptr;
    if (!source_is_os(source_of_heap(heap)) || !arena_charge(arena, most - old_bytes))
        return NULL;
    header = unlist_huge(ptr);
    resident = header.may_keep ? mapping_bytes(&header.mapping) : old_bytes;
    resized = resize_mapping(&header, bytes);
    header.bytes = resized ? bytes : old_bytes;
    ptr = list_huge(header);
    arena_uncharge(arena, most - header.bytes);
    arena_note_size(arena, header.bytes);
    if (header.bytes > resident) {
        arena_note_growth(arena, header.bytes - resident);
        arena_reclaim(arena, header.bytes - resident);
    }
    return resized ? ptr : NULL;
}

void huge_snapshot(struct allocator *allocator, huge_visitor *visit, void *context)
{
    struct huge_objects *all = &heap_of_allocator(allocator)->huge;

    lock_acquire(&all->lock, LOCK_OWNER);
    list_for_each(node, &all->live)
        visit(huge_at(node)->mapping.backing.base, huge_at(node)->bytes, huge_at(node)->bytes,
              context);
    lock_release(&all->lock, LOCK_OWNER);
    arena_for_each_kept(&allocator->arena, visit, context);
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
    const struct huge *huge = base && is_huge(base) ? huge_of(base) : NULL;

    if (huge && (const char *)ptr < base + huge->bytes) {
        if (ptr != base)
            report_fault(&huge->heap->allocator.label, "free of an interior pointer", ptr);
        return huge->heap;
    }
    if (huge && ptr == base) /* The mapping is kept. */
        report_fault(&huge->heap->allocator.label, "double free", ptr);
    if (base != base_of(ptr))
        registry_for_each(report_if_freed, (void *)ptr);
    return NULL;
}
