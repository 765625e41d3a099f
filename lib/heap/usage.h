/* What libpcpu-malloc.so needs of the default heap for mallinfo(), mallopt() and their kin. */
#ifndef PCPU_HEAP_USAGE_H
#define PCPU_HEAP_USAGE_H

#include "heap/classes.h"

#include <pcpu/internal/abi.h>

/* glibc's struct, which musl and older releases lack. docs/malloc.md says what the fields hold. */
struct mallinfo2 {
    size_t arena, ordblks, smblks, hblks, hblkhd, usmblks, fsmblks, uordblks, fordblks, keepcost;
};

/*
 * Also counts the free objects of each class, unless `nr_free` is NULL. The figures are exact while
 * no call is in flight. It makes no system call, and visits no range.
 */
PCPU_API struct mallinfo2 pcpu_private_heap_usage(size_t nr_free[HEAP_CLASSES]);

/* As the attribute `reserve_bytes`, from now on. */
PCPU_API void pcpu_private_heap_fix_reserve(size_t bytes);

#endif
