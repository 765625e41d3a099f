/*
 * Address space for a range or a huge object: an aligned base, which a mask finds from any pointer
 * into the first 16 MiB, with a header below it.
 *
 * The directory has a bit for every base that is mapped, so any pointer can be validated safely.
 */
#ifndef PCPU_RANGE_BACKING_H
#define PCPU_RANGE_BACKING_H

#include "base/bits.h"
#include "range/source.h"

#include <pcpu/internal/abi.h>

#define BASE_ALIGN PCPU_MAX_STRIDE

/* extent.align >= BASE_ALIGN. False with ENOMEM. */
bool backing_map(struct backing *backing, const struct source *source, struct extent extent);

/* It takes a copy, since the original is usually in the header. Keeps errno. */
void backing_unmap(struct backing backing, const struct source *source);

/* Changes the length above the base of one from the OS. It may move. False if nothing changed. */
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
