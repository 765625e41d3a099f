/* This is apart from dump.c, which every static program links: see lib/archive.cmake. */
#include "heap/heap.h"

#include "dump.h"

int pcpu_heap_stats(struct pcpu_heap *heap, struct pcpu_stats *stats)
{
    return read_stats(&heap_or_default(heap)->allocator, stats);
}
