/* The calls through which the allocators reach the audit, each under the arena's lock. */
#include "arena/internal.h"

void arena_audit_alloc(struct arena *arena, const void *object, size_t bytes)
{
    arena_lock(arena);
    audit_alloc(&arena->audit, range_of(object), offset_of(object), offset_of(object) + bytes);
    arena_unlock(arena);
}

void arena_audit_free(struct arena *arena, const void *object, size_t bytes)
{
    arena_lock(arena);
    audit_free(&arena->audit, range_of(object), offset_of(object), offset_of(object) + bytes);
    arena_unlock(arena);
}

size_t arena_validate_object(struct arena *arena, const void *ptr)
{
    const struct chunk *chunk = &range_of(ptr)->chunk;
    size_t at = offset_of(ptr) >> arena->layout.unit_shift;
    const char *fault = NULL;

    arena_lock(arena);
    if (chunk_is_free(chunk, at, 1))
        fault = "double free";
    else if (at << arena->layout.unit_shift != offset_of(ptr) || !chunk_has_object(chunk, at))
        fault = "free of an interior pointer";
    arena_unlock(arena);
    if (fault)
        report_fault(arena->audit.label, fault, ptr);
    return arena_object_bytes(ptr);
}

void arena_expect_empty(struct arena *arena)
{
    if (!arena->audit.robust)
        return;
    arena_lock(arena);
    list_for_each(node, &arena->ranges) {
        audit_verify(&arena->audit, range_of_link(node, by_age), 0, arena->layout.usable_bytes);
        audit_expect_empty(&arena->audit, range_of_link(node, by_age));
    }
    arena_unlock(arena);
}
