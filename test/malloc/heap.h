/* Helpers that query the default heap. */
#ifndef TEST_MALLOC_HEAP_H
#define TEST_MALLOC_HEAP_H

#include "support/support.h"

#include <pcpu/pcpu.h>

static inline uint64_t live_objects(void)
{
    struct pcpu_stats stats;

    require(pcpu_heap_stats(NULL, &stats) == 0);
    return stats.nr_cur_alloc;
}

/* Some tests fill the heap. They skip if no limit is set, and fail if it is ignored. */
static inline void require_heap_limit(void)
{
    if (!getenv("PCPU_HEAP_MAX_BYTES"))
        test_skip("PCPU_HEAP_MAX_BYTES=64M is not set");
    require_error(pcpu_heap_alloc(NULL, 65 * MIB), NULL, ENOMEM);
}

#endif
