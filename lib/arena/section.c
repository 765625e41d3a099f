/*
 * The sections that a thread is in. A program may wrap mmap(), munmap() or madvise() and allocate
 * in the wrapper, so a thread can come back to an arena in the middle of mapping or reclaiming for
 * it. It must then wait neither for itself nor for a thread that waits for it.
 */
#include "arena/internal.h"

static THREAD_LOCAL struct section *innermost;

struct section *section_find(const struct arena *arena)
{
    struct section *section = innermost;

    while (section && section->arena != arena)
        section = section->outer;
    return section;
}

static bool holds(const struct lock *lock)
{
    for (const struct section *section = innermost; section; section = section->outer)
        if (section->lock == lock)
            return true;
    return false;
}

static void push(struct section *section, struct arena *arena, struct lock *lock)
{
    debug_assert(lock_none_held_from(LOCK_ARRAYS));
    *section = (struct section){.arena = arena, .lock = lock, .outer = innermost};
    innermost = section;
}

/* A fork handler cannot wait for a lock: its holder may be waiting for one that fork() has. */
void section_begin(struct section *section, struct arena *arena, struct lock *lock)
{
    bool takes = lock && !holds(lock) && !arena_is_forking(arena);

    if (takes)
        lock_acquire(lock, LOCK_MAPPINGS);
    push(section, arena, takes ? lock : NULL);
}

static bool may_reclaim(const struct arena *arena)
{
    return !section_find(arena) && !arena_is_forking(arena);
}

bool section_begin_reclaim(struct section *section, struct arena *arena)
{
    if (!may_reclaim(arena))
        return false;
    section_begin(section, arena, &arena->reclaim_lock);
    return true;
}

bool section_try_reclaim(struct section *section, struct arena *arena)
{
    if (!may_reclaim(arena) || !lock_acquire_if_free(&arena->reclaim_lock, LOCK_MAPPINGS))
        return false;
    push(section, arena, &arena->reclaim_lock);
    return true;
}

void section_end(struct section *section)
{
    debug_assert(innermost == section);
    innermost = section->outer;
    if (section->lock)
        lock_release(section->lock, LOCK_MAPPINGS);
}
