#include "arena/outside.h"

#include "arena/internal.h"

/* A search looks at no more mappings than this. */
#define PROBES 32

static struct mapping *mapping_at(const struct list *node)
{
    return container_of(node, struct mapping, in_kept);
}

static size_t kept_pages(const struct mapping *mapping)
{
    return page_of(mapping_bytes(mapping) - mapping->live_bytes);
}

bool arena_charge(struct arena *arena, size_t bytes)
{
    bool allowed;

    arena_lock(arena);
    allowed = bytes <= arena->config.max_bytes - arena->used_bytes;
    if (allowed) {
        arena->used_bytes += bytes;
        arena->outside_bytes += bytes;
    }
    arena_unlock(arena);
    return allowed || fail_null(ENOMEM);
}

void arena_uncharge(struct arena *arena, size_t bytes)
{
    arena_lock(arena);
    debug_assert(bytes <= arena->outside_bytes);
    arena->used_bytes -= bytes;
    arena->outside_bytes -= bytes;
    arena_unlock(arena);
}

static void add_kept(struct arena *arena, struct list *after, struct mapping *mapping)
{
    list_insert_after(after, &mapping->in_kept);
    arena->nr_kept_pages += kept_pages(mapping);
}

static void remove_kept(struct arena *arena, struct mapping *mapping)
{
    list_remove(&mapping->in_kept);
    arena->nr_kept_pages -= kept_pages(mapping);
}

void arena_keep(struct arena *arena, struct mapping *mapping, size_t live_bytes)
{
    debug_assert(source_is_os(&arena->config.layout.source) && live_bytes < mapping_bytes(mapping));
    arena_lock(arena);
    mapping->live_bytes = live_bytes;
    mapping->idle_since = ++arena->nr_idled;
    add_kept(arena, arena->kept.prev, mapping);
    if (!live_bytes)
        arena->reserve.last_kept_pages = page_of(mapping_bytes(mapping));
    reserve_note_free(arena);
    arena_unlock(arena);
}

void arena_rejoin_tail(struct arena *arena, struct mapping *mapping)
{
    arena_lock(arena);
    if (mapping->live_bytes) {
        remove_kept(arena, mapping);
        reserve_note_release(arena, kept_pages(mapping));
        mapping->live_bytes = 0;
    }
    arena_unlock(arena);
}

/* The shortest mapping that holds the object is best, and failing that the longest. */
static bool suits_better(size_t mapped, size_t best, size_t bytes)
{
    return best < bytes ? mapped > best : mapped >= bytes && mapped < best;
}

struct mapping *arena_take_kept(struct arena *arena, size_t bytes, size_t most)
{
    size_t left = PROBES, best_bytes = 0;
    struct mapping *best = NULL;

    arena_lock(arena);
    for (struct list *node = arena->kept.prev; node != &arena->kept && left--; node = node->prev) {
        size_t mapped = mapping_bytes(mapping_at(node));

        if (!mapping_at(node)->live_bytes && mapped <= most &&
            suits_better(mapped, best_bytes, bytes)) {
            best = mapping_at(node);
            best_bytes = mapped;
        }
    }
    if (best)
        remove_kept(arena, best);
    reserve_note_alloc(arena, page_of(best_bytes), page_of(bytes - min_size(bytes, best_bytes)));
    arena_unlock(arena);
    return best;
}

void arena_note_growth(struct arena *arena, size_t bytes)
{
    arena_lock(arena);
    reserve_note_alloc(arena, 0, page_of(bytes));
    arena_unlock(arena);
}

uint64_t outside_idle_since(const struct arena *arena)
{
    return arena->nr_kept_pages ? mapping_at(arena->kept.next)->idle_since : UINT64_MAX;
}

size_t outside_release(struct arena *arena, size_t most)
{
    struct mapping *mapping = mapping_at(arena->kept.next);
    struct backing backing = mapping->backing;
    size_t kept = kept_pages(mapping), pages = min_size(most, kept);
    bool whole = pages == kept && !mapping->live_bytes;

    reserve_round_up(arena, kept);
    remove_kept(arena, mapping);
    /* The rest can be reused at once, since its new owner never touches the end. */
    mapping->backing.bytes -= page_offset(pages);
    if (pages < kept)
        add_kept(arena, &arena->kept, mapping);
    else
        mapping->live_bytes = 0;
    arena_count_released(arena, pages);
    arena_unlock(arena);
    if (whole)
        backing_unmap(backing, &arena->config.layout.source);
    else
        os_unmap(backing.start + backing.bytes - page_offset(pages), page_offset(pages));
    arena_lock(arena);
    return pages;
}

void arena_for_each_kept(struct arena *arena,
                         void (*visit)(const char *, size_t, size_t, void *context), void *context)
{
    arena_lock(arena);
    list_for_each(node, &arena->kept) {
        const struct mapping *mapping = mapping_at(node);

        visit(mapping->backing.base + mapping->live_bytes, 0, page_offset(kept_pages(mapping)),
              context);
    }
    arena_unlock(arena);
}

/*
 * `held` overestimates the address space that the arena could give up, since the metadata of a
 * range or mapping is smaller than its objects' part. A trial mapping asks the OS for the rest.
 */
bool arena_could_map(struct arena *arena, size_t bytes)
{
    size_t held;
    void *trial;

    if (bytes > arena->config.max_bytes)
        return false;
    arena_lock(arena);
    held = 2 * (arena->nr_ranges * arena->config.layout.stride + page_offset(arena->nr_kept_pages));
    arena_unlock(arena);
    if (bytes <= held || !source_is_os(&arena->config.layout.source))
        return true;
    trial = os_map(bytes - held);
    if (trial)
        os_unmap(trial, bytes - held);
    return trial;
}
