#include "range/backing.h"

#include "os/lock.h"
#include "os/memory.h"

/* A process seldom needs more leaves than these, so destroying a pool leaves no mapping behind. */
#define STATIC_LEAVES 12

uint64_t *backing_directory[DIRECTORY_LEAVES];

static size_t slot_of(const void *address)
{
    return (uintptr_t)address / BASE_ALIGN % LEAF_SLOTS;
}

/* Makes sure that the directory has a leaf for `base`. Leaves are never given back. */
static bool directory_cover(const char *base)
{
    static uint64_t leaves[STATIC_LEAVES][LEAF_SLOTS / WORD_BITS];
    static size_t nr_taken;
    uint64_t *none = NULL, *leaf;
    size_t index;

    if ((uintptr_t)base >= ADDRESS_LIMIT)
        return false;
    if (backing_leaf(base))
        return true;
    index = add_relaxed(&nr_taken, 1) - 1;
    leaf = index < STATIC_LEAVES ? leaves[index] : os_map(sizeof(leaves[0]));
    if (leaf &&
        !__atomic_compare_exchange_n(&backing_directory[(uintptr_t)base / LEAF_SPAN], &none, leaf,
                                     false, __ATOMIC_ACQ_REL, __ATOMIC_ACQUIRE) &&
        index >= STATIC_LEAVES)
        os_unmap(leaf, sizeof(leaves[0]));
    return leaf;
}

static void directory_add(const char *base)
{
    bits_set_shared(backing_leaf(base), slot_of(base), slot_of(base) + 1);
}

/* This comes before the unmapping, after which another thread may map the same base. */
static void directory_remove(const char *base)
{
    bits_clear_shared(backing_leaf(base), slot_of(base), slot_of(base) + 1);
}

char *backing_base_below(const void *address)
{
    size_t slots = slot_of(address) + 1;

    if ((uintptr_t)address >= ADDRESS_LIMIT)
        return NULL;
    for (size_t index = (uintptr_t)address / LEAF_SPAN + 1; index--; slots = LEAF_SLOTS) {
        const uint64_t *leaf = backing_leaf((const void *)(index * LEAF_SPAN));
        size_t slot = leaf ? bits_find_last(leaf, slots) : SIZE_MAX;

        if (slot != SIZE_MAX)
            return (char *)(index * LEAF_SPAN + slot * BASE_ALIGN);
    }
    return NULL;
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
    if (directory_cover(backing->base))
        return true;
    hooks->unmap(backing->start, backing->bytes, hooks->context);
    return false;
}

static bool map_by_os(struct backing *backing, size_t below, size_t above, size_t align,
                      bool sparse)
{
    char *base = os_map_around(below, above, align, sparse);

    if (!base)
        return false;
    *backing = (struct backing){base, base - below, below + above};
    if (directory_cover(base))
        return true;
    os_unmap(backing->start, backing->bytes);
    return false;
}

bool backing_map(struct backing *backing, const struct pcpu_hooks *hooks, size_t below,
                 size_t above, size_t align, bool sparse)
{
    debug_assert(may_call_hooks() && align >= BASE_ALIGN);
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
