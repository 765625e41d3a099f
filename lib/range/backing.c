#include "range/backing.h"

#include "os/lock.h"
#include "os/memory.h"

/* Only the pages in use are ever touched. */
#define DIRECTORY_BYTES (ADDRESS_LIMIT / BASE_ALIGN / 8)

uint64_t *backing_directory;

static bool directory_open(void)
{
    uint64_t *none = NULL, *made;

    if (__atomic_load_n(&backing_directory, __ATOMIC_ACQUIRE))
        return true;
    made = os_map(DIRECTORY_BYTES);
    if (made && !__atomic_compare_exchange_n(&backing_directory, &none, made, false,
                                             __ATOMIC_ACQ_REL, __ATOMIC_ACQUIRE))
        os_unmap(made, DIRECTORY_BYTES);
    return made;
}

/* The directory is mapped at start, so that destroying a pool undoes every mapping that it made. */
__attribute__((constructor(101))) static void directory_open_early(void)
{
    int saved = errno;

    directory_open();
    errno = saved;
}

static bool directory_covers(const void *address)
{
    return (uintptr_t)address < ADDRESS_LIMIT &&
           __atomic_load_n(&backing_directory, __ATOMIC_ACQUIRE);
}

static size_t slot_of(const void *address)
{
    return (uintptr_t)address / BASE_ALIGN;
}

static void directory_add(const char *base)
{
    bits_set_shared(backing_directory, slot_of(base), slot_of(base) + 1);
}

/* This comes before the unmapping, after which another thread may map the same base. */
static void directory_remove(const char *base)
{
    bits_clear_shared(backing_directory, slot_of(base), slot_of(base) + 1);
}

char *backing_base_below(const void *address)
{
    size_t slot = directory_covers(address)
                      ? bits_find_last(backing_directory, slot_of(address) + 1)
                      : SIZE_MAX;

    return slot == SIZE_MAX ? NULL : (char *)(slot * BASE_ALIGN);
}

/* The program's code must not run under a lock that fork() takes. */
static bool may_call_hooks(void)
{
    return lock_none_held_from(LOCK_REGISTRY);
}

static bool map_by_hook(struct backing *backing, const struct pcpu_hooks *hooks, size_t below,
                        size_t above, size_t align)
{
    if (__builtin_add_overflow(above, below + align - os_page_bytes, &backing->bytes))
        return false;
    backing->start = hooks->map(backing->bytes, hooks->context);
    if (!backing->start)
        return false;
    backing->base = (char *)align_up((uintptr_t)backing->start + below, align);
    if (directory_covers(backing->base))
        return true;
    hooks->unmap(backing->start, backing->bytes, hooks->context);
    return false;
}

static bool map_by_os(struct backing *backing, size_t below, size_t above, size_t align,
                      bool sparse)
{
    char *base = os_map_around(below, above, align, sparse);

    if (base)
        *backing = (struct backing){base, base - below, below + above};
    return base;
}

bool backing_map(struct backing *backing, const struct pcpu_hooks *hooks, size_t below,
                 size_t above, size_t align, bool sparse)
{
    debug_assert(may_call_hooks() && align >= BASE_ALIGN);
    if (!directory_open())
        return false;
    if (hooks->map ? !map_by_hook(backing, hooks, below, above, align)
                   : !map_by_os(backing, below, above, align, sparse)) {
        errno = ENOMEM;
        return false;
    }
    directory_add(backing->base);
    return true;
}

void backing_unmap(struct backing backing, const struct pcpu_hooks *hooks)
{
    int saved = errno;

    debug_assert(may_call_hooks());
    directory_remove(backing.base);
    if (hooks->unmap)
        hooks->unmap(backing.start, backing.bytes, hooks->context);
    else
        os_unmap(backing.start, backing.bytes);
    errno = saved;
}

bool backing_can_discard(const struct pcpu_hooks *hooks)
{
    return hooks->map ? hooks->discard != NULL : os_discard_works();
}

bool backing_discard(const struct pcpu_hooks *hooks, void *address, size_t bytes)
{
    debug_assert(may_call_hooks());
    if (hooks->map)
        return hooks->discard && !hooks->discard(address, bytes, hooks->context);
    return os_discard(address, bytes);
}

bool backing_resize(struct backing *backing, size_t above)
{
    size_t below = (size_t)(backing->base - backing->start);
    struct backing target;
    bool moved;

    if (os_resize(backing->start, backing->bytes, below + above)) {
        backing->bytes = below + above;
        return true;
    }
    if (below + above < backing->bytes || !map_by_os(&target, below, above, BASE_ALIGN, false))
        return false;
    directory_remove(backing->base);
    moved = os_move(backing->start, backing->bytes, target.start, target.bytes);
    if (moved)
        *backing = target;
    directory_add(backing->base);
    return moved;
}
