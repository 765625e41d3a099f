/*
 * The general heap. Its arena has one-CPU ranges of up to 1,024 units of 16 KiB, and an object is
 * one of:
 *
 *     small   up to 128 KiB: an object of a size class, in a span of units, cached in the arrays
 *     large   up to 4 MiB, or in some heaps 16 MiB (see prefers_mapping()): units of its own
 *     huge    a mapping of its own, with a header where a range would have one
 *
 * No object has a header, and the heap never writes to one. A mask finds the range, and the tables
 * below its header say what each unit holds.
 */
#ifndef PCPU_HEAP_HEAP_H
#define PCPU_HEAP_HEAP_H

#include "base/release.h"
#include "heap/huge.h"
#include "heap/span.h"

#include <pcpu/heap.h>

#define LARGE_MAX PCPU_MAX_STRIDE
#define LOOKUP_MAX (16 * KIB) /* Up to this size, a table gives the array. */

struct pcpu_heap {
    struct allocator allocator;
    ptrdiff_t inline_free; /* The default heap's allocator_fast_path(), or 0 while any is robust. */
    /* The profile turns allocator_fast_path() and `inline_free` off, and these replace them. */
    ptrdiff_t profiled_alloc, profiled_free;
    /* The offset of the array for each size. Under the audit all are 0, so every pop misses. */
    uint16_t offsets[LOOKUP_MAX / HEAP_ALIGN + 1];
    /* False with hooks, and under the audit, where a stale pointer to a huge object must fault. */
    bool keeps_mappings;
    struct huge_objects huge;
    struct chunk_lists lists;
    struct array_class classes[HEAP_CLASSES];
    struct bin bins[HEAP_CLASSES];
};

/* Exported for libpcpu-malloc.so alone. The symbol names the release, as musl ignores versions. */
PCPU_API extern struct pcpu_heap pcpu_private_heap __asm__("pcpu_private_heap_of_" RELEASE("_"));
#define HEAP_DEFAULT (&pcpu_private_heap)

HIDDEN extern const struct allocator_type heap_type;

/* `heap`, or the default one, ready for use. */
struct pcpu_heap *heap_or_default(struct pcpu_heap *heap);

static inline struct pcpu_heap *heap_of_allocator(const struct allocator *allocator)
{
    return container_of(allocator, struct pcpu_heap, allocator);
}

#endif
