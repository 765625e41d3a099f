/* What libpcpu-malloc.so needs of the default heap for mallinfo(), mallopt() and their kin. */
#ifndef PCPU_HEAP_USAGE_H
#define PCPU_HEAP_USAGE_H

#include "heap/classes.h"

#include <pcpu/internal/abi.h>

struct class_usage {
    size_t cached;   /* Free objects in the arrays. */
    size_t in_spans; /* The other free objects. */
};

/* In bytes, unless the name says otherwise. The figures are exact while no call is in flight. */
struct heap_usage {
    size_t held;          /* Spans, large objects, and `releasable`. */
    size_t live;          /* The part of `held` that the program may use. */
    size_t releasable;    /* Empty pages and mappings that are kept for reuse. */
    size_t huge, nr_huge; /* Live huge objects, which are not part of `held`. */
    struct class_usage classes[HEAP_CLASSES];
};

/* It makes no system call, and visits no range. */
PCPU_API void pcpu_private_heap_usage(struct heap_usage *usage);

/* As the attribute `reserve_bytes`, from now on. */
PCPU_API void pcpu_private_heap_fix_reserve(size_t bytes);

#endif
