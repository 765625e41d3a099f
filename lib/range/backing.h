/*
 * Address space for a range or a huge object: an aligned base, which a mask finds from any pointer
 * into the first 16 MiB, with a header below it. It comes from the program's hooks if there are
 * any, and otherwise from the OS.
 *
 * The directory has a bit for every base that is mapped, so any pointer can be validated safely.
 */
#ifndef PCPU_RANGE_BACKING_H
#define PCPU_RANGE_BACKING_H

#include "base/bits.h"

#include <pcpu/hooks.h>
#include <pcpu/internal/abi.h>

#define BASE_ALIGN PCPU_MAX_STRIDE

struct backing {
    char *base;
    char *start; /* This and `bytes` are what was mapped. */
    size_t bytes;
};

/* Maps [base - below, base + above), in whole pages. align >= BASE_ALIGN. False with ENOMEM. */
bool backing_map(struct backing *backing, const struct pcpu_hooks *hooks, size_t below,
                 size_t above, size_t align, bool sparse);

/* Takes a copy, since the original is usually in the header. Keeps errno. */
void backing_unmap(struct backing backing, const struct pcpu_hooks *hooks);

/* Whether pages can be given up just now. Ask before each round of backing_discard(). */
bool backing_can_discard(const struct pcpu_hooks *hooks);

/* True if the pages now read as zero, or as their template. */
bool backing_discard(const struct pcpu_hooks *hooks, void *address, size_t bytes);

/* Changes how much is mapped above the base, which may move. No hooks. False if nothing changed. */
bool backing_resize(struct backing *backing, size_t above);

/* The highest base at or below `address`, or NULL. It is slow if that is far below. */
char *backing_base_below(const void *address);

/* The kernel maps nothing higher unless it is asked to. */
#define ADDRESS_LIMIT ((uintptr_t)1 << 48)

/* The directory has two levels. A leaf is a bitmap of 4 KiB, for 512 GiB of addresses. */
#define LEAF_SLOTS (32 * KIB)
#define LEAF_SPAN (LEAF_SLOTS * BASE_ALIGN)
#define DIRECTORY_LEAVES (ADDRESS_LIMIT / LEAF_SPAN)

HIDDEN extern uint64_t *backing_directory[DIRECTORY_LEAVES];

/* The leaf for an address below ADDRESS_LIMIT, or NULL if no base was ever mapped in its span. */
static inline uint64_t *backing_leaf(const void *address)
{
    return __atomic_load_n(&backing_directory[(uintptr_t)address / LEAF_SPAN], __ATOMIC_ACQUIRE);
}

/* Whether a base is mapped at the aligned address at or below `ptr`. False for NULL. */
static inline bool backing_has_base(const void *ptr)
{
    const uint64_t *leaf = likely((uintptr_t)ptr < ADDRESS_LIMIT) ? backing_leaf(ptr) : NULL;

    return likely(leaf) && bits_test(leaf, (uintptr_t)ptr / BASE_ALIGN % LEAF_SLOTS);
}

static inline char *base_of(const void *ptr)
{
    return (char *)((uintptr_t)ptr & ~(BASE_ALIGN - 1));
}

static inline size_t offset_of(const void *ptr)
{
    return (uintptr_t)ptr & (BASE_ALIGN - 1);
}

#endif
