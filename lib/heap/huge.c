#include "heap/heap.h"

#include "os/clock.h"

#include <string.h>

/* A kept mapping may be reused for half its length, or for this much less. */
#define NEAR_BYTES (16 * MIB)

/* huge_zero() chooses between stores and a discard for this much at a time. */
#define ZERO_PIECE_BYTES MIB

_Static_assert(sizeof(struct range) + sizeof(struct range_links) + sizeof(struct unit_tables) -
                       offsetof(struct unit_tables, classes) + sizeof(struct huge) <=
                   4 * KIB,
               "the header is one page");

void huge_init(struct pcpu_heap *heap)
{
    list_init(&heap->huge.live);
    list_init(&heap->huge.kept.mappings);
    list_init(&heap->huge.kept.tails);
}

void huge_at_fork(struct pcpu_heap *heap, enum fork_phase phase)
{
    lock_at_fork(&heap->huge.lock, phase);
}

void *huge_first(const struct pcpu_heap *heap)
{
    return list_is_empty(&heap->huge.live) ? NULL : huge_at(heap->huge.live.next)->backing.base;
}

static struct kept_rule rule_of(struct pcpu_heap *heap)
{
    struct kept_rule rule;

    rule.fixed = arena_reserve_is_fixed(&heap->allocator.arena, &rule.bytes);
    return rule;
}

void huge_free_all(struct pcpu_heap *heap)
{
    while (huge_first(heap))
        huge_free(huge_first(heap));
    if (!rule_of(heap).fixed)
        huge_trim(heap);
}

static bool keeps_everything(struct pcpu_heap *heap)
{
    struct kept_rule rule = rule_of(heap);

    return rule.fixed && rule.bytes == SIZE_MAX;
}

/* Unmaps what `rule` does not allow to stay, with no lock held. Returns how much that was. */
static size_t evict(struct pcpu_heap *heap, struct kept_rule rule, uint64_t now_ms)
{
    for (size_t bytes = 0;;) {
        struct backing evicted;
        bool any;

        lock_acquire(&heap->huge.lock, LOCK_HEAP);
        any = kept_evict(&heap->huge.kept, rule, heap->huge.live_bytes, now_ms, &evicted);
        lock_release(&heap->huge.lock, LOCK_HEAP);
        if (!any)
            return bytes;
        if (evicted.base)
            backing_unmap(evicted, &heap->allocator.arena.layout.hooks);
        else
            os_unmap(evicted.start, evicted.bytes);
        bytes += evicted.bytes;
    }
}

void huge_decay(struct pcpu_heap *heap, uint64_t now_ms)
{
    evict(heap, rule_of(heap), now_ms);
}

size_t huge_trim(struct pcpu_heap *heap)
{
    size_t bytes = evict(heap, (struct kept_rule){.fixed = true}, 0);

    lock_acquire(&heap->huge.lock, LOCK_HEAP);
    kept_forget(&heap->huge.kept);
    lock_release(&heap->huge.lock, LOCK_HEAP);
    return bytes;
}

/*
 * A mapping is kept only if a resize can make it suit the next object. Under the audit none is, so
 * that a stale pointer faults.
 */
static bool may_keep(const struct pcpu_heap *heap)
{
    return !heap->allocator.arena.layout.hooks.map && !heap->allocator.arena.audit.on;
}

/*
 * A range holds only a few objects above HUGE_MIN, and wastes the rest, while a mapping can be
 * resized. But a program that fixes the reserve expects freed pages to serve objects of any size.
 */
bool huge_is_for(struct pcpu_heap *heap, size_t size, size_t align)
{
    return size > LARGE_MAX || align > LARGE_MAX ||
           (size > HUGE_MIN && may_keep(heap) && !rule_of(heap).fixed);
}

static void list_huge(struct huge header)
{
    struct huge *huge = huge_of(header.backing.base);
    struct pcpu_heap *heap = header.heap;

    *huge = header;
    shadow_set_root(header.backing.base, header.bytes, true);
    lock_acquire(&heap->huge.lock, LOCK_HEAP);
    list_append(&heap->huge.live, &huge->in_heap);
    heap->huge.live_bytes += header.bytes;
    kept_add_tail(&heap->huge.kept, huge);
    lock_release(&heap->huge.lock, LOCK_HEAP);
}

/* Returns the header, which no other thread changes from now on. */
static struct huge unlist_huge(const void *ptr)
{
    struct huge *huge = huge_of(ptr);
    struct pcpu_heap *heap = huge->heap;

    shadow_set_root(ptr, huge->bytes, false);
    lock_acquire(&heap->huge.lock, LOCK_HEAP);
    list_remove(&huge->in_heap);
    heap->huge.live_bytes -= huge->bytes;
    kept_remove_tail(&heap->huge.kept, huge);
    store_relaxed(&heap->huge.freed[heap->huge.nr_freed++ % COUNT_OF(heap->huge.freed)],
                  huge->backing.base);
    lock_release(&heap->huge.lock, LOCK_HEAP);
    return *huge;
}

/* Gives `header` a kept mapping, if one is shorter or not much longer. */
static bool reuse(struct huge *header)
{
    struct pcpu_heap *heap = header->heap;
    size_t bytes = header->bytes;
    size_t most = keeps_everything(heap) ? SIZE_MAX : bytes + max_size(bytes, NEAR_BYTES);
    struct huge *kept;

    lock_acquire(&heap->huge.lock, LOCK_HEAP);
    kept = kept_take(&heap->huge.kept, bytes, most);
    lock_release(&heap->huge.lock, LOCK_HEAP);
    if (!kept)
        return false;
    header->backing = kept->backing;
    header->idle_since_ms = kept->idle_since_ms;
    header->dirty_bytes = min_size(huge_mapped_bytes(kept), bytes);
    if (header->dirty_bytes == bytes || backing_resize(&header->backing, bytes))
        return true;
    backing_unmap(header->backing, &heap->allocator.arena.layout.hooks);
    header->dirty_bytes = 0;
    return false;
}

static bool map_new(struct huge *header, size_t align)
{
    const struct layout *layout = &header->heap->allocator.arena.layout;

    if (!backing_map(&header->backing, &layout->hooks, os_page_bytes, header->bytes,
                     max_size(align, BASE_ALIGN), false))
        return false;
    /* An object that could be in a range gets the same advice. Others follow the system's policy.
     */
    if (!layout->hooks.map && (layout->huge_pages || header->bytes <= LARGE_MAX))
        os_use_huge_pages(header->backing.start, header->backing.bytes, layout->huge_pages);
    return true;
}

void *huge_alloc(struct pcpu_heap *heap, size_t size, size_t align)
{
    struct arena *arena = &heap->allocator.arena;
    struct huge header = {
        .heap = heap,
        .bytes = align_up(size, os_page_bytes),
        .may_keep = may_keep(heap) && align <= BASE_ALIGN,
    };

    if (!arena_charge(arena, header.bytes))
        return NULL;
    if (!(header.may_keep && reuse(&header)) && !map_new(&header, align)) {
        arena_uncharge(arena, header.bytes);
        return NULL;
    }
    arena_note_size(arena, header.bytes);
    allocator_count_alloc(&heap->allocator, 0);
    list_huge(header);
    huge_decay(heap, os_coarse_ms());
    allocator_decay(&heap->allocator);
    return header.backing.base;
}

/* Two pages tell. They are not the first, which a program with a round step would always write. */
static bool seems_written(const char *piece)
{
    return !is_zero(piece + align_up(ZERO_PIECE_BYTES / 3, os_page_bytes), os_page_bytes) &&
           !is_zero(piece + align_up(ZERO_PIECE_BYTES / 7 * 5, os_page_bytes), os_page_bytes);
}

static void discard_or_store(char *from, char *to)
{
    if (from < to && !os_discard(from, (size_t)(to - from)))
        memset(from, 0, (size_t)(to - from));
}

/* Stores cost less than faults where the last object was written, and waste memory elsewhere. */
void huge_zero(void *ptr)
{
    char *piece = ptr, *sparse = ptr, *end = piece + huge_of(ptr)->dirty_bytes;
    int saved = errno;

    if (piece < end && !keeps_everything(huge_of(ptr)->heap) && os_discard_works()) {
        for (; (size_t)(end - piece) >= ZERO_PIECE_BYTES; piece += ZERO_PIECE_BYTES) {
            if (!seems_written(piece))
                continue;
            discard_or_store(sparse, piece);
            memset(piece, 0, ZERO_PIECE_BYTES);
            sparse = piece + ZERO_PIECE_BYTES;
        }
        discard_or_store(sparse, piece);
    }
    memset(piece, 0, (size_t)(end - piece));
    errno = saved;
}

/* Another thread may take or unmap the mapping as soon as the lock is released. */
static void keep(struct pcpu_heap *heap, struct huge *huge)
{
    uint64_t now_ms = os_coarse_ms();

    huge->bytes = 0;
    lock_acquire(&heap->huge.lock, LOCK_HEAP);
    kept_add(&heap->huge.kept, huge, heap->huge.live_bytes, now_ms);
    lock_release(&heap->huge.lock, LOCK_HEAP);
    huge_decay(heap, now_ms);
}

void huge_free(void *ptr)
{
    struct huge header = unlist_huge(ptr);
    struct allocator *allocator = &header.heap->allocator;

    allocator_count_free(allocator, 0);
    if (header.may_keep)
        keep(header.heap, huge_of(ptr));
    else
        backing_unmap(header.backing, &allocator->arena.layout.hooks);
    arena_uncharge(&allocator->arena, header.bytes);
    allocator_decay(allocator);
}

/* Whether the mapping can stay as it is for an object of `bytes`. */
static bool mapping_suits(const struct huge *huge, size_t bytes)
{
    return huge->may_keep && bytes <= huge_mapped_bytes(huge) &&
           (bytes > huge->bytes || keeps_everything(huge->heap));
}

void *huge_resize(void *ptr, size_t size)
{
    struct arena *arena = &huge_of(ptr)->heap->allocator.arena;
    size_t bytes = align_up(size, os_page_bytes), most = max_size(bytes, huge_of(ptr)->bytes);
    struct huge header;
    bool resized;

    if (bytes == huge_of(ptr)->bytes)
        return ptr;
    if (arena->layout.hooks.map || !arena_charge(arena, most - huge_of(ptr)->bytes))
        return NULL;
    header = unlist_huge(ptr);
    resized = mapping_suits(&header, bytes) || backing_resize(&header.backing, bytes);
    if (resized)
        header.bytes = bytes;
    list_huge(header);
    arena_uncharge(arena, most - header.bytes);
    arena_note_size(arena, header.bytes);
    return resized ? header.backing.base : NULL;
}

static void visit_all(const struct list *mappings, huge_visitor *visit, void *context)
{
    list_for_each(node, mappings) {
        const struct huge *huge = huge_at(node);

        visit(huge->backing.base, huge->bytes, huge_mapped_bytes(huge), context);
    }
}

void huge_snapshot(struct allocator *allocator, huge_visitor *visit, void *context)
{
    struct pcpu_heap *heap = heap_of_allocator(allocator);

    lock_acquire(&heap->huge.lock, LOCK_HEAP);
    visit_all(&heap->huge.live, visit, context);
    visit_all(&heap->huge.kept.mappings, visit, context);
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
    if (base && ptr == base && is_huge(base)) /* The mapping is kept. */
        report_fault(&huge_of(base)->heap->allocator.label, "double free", ptr);
    if (base != base_of(ptr))
        registry_for_each(report_if_freed, (void *)ptr);
    return NULL;
}
