/* The search for a large object does not get longer as the heap grows. */
#include "chunk/chunk.h"
#include "heap/fixture.h"

static size_t nr_probes;

size_t __real_chunk_find(struct chunk *chunk, size_t units, size_t align);
size_t __wrap_chunk_find(struct chunk *chunk, size_t units, size_t align);

size_t __wrap_chunk_find(struct chunk *chunk, size_t units, size_t align)
{
    nr_probes++;
    return __real_chunk_find(chunk, units, align);
}

/* Every range is left with a free run that is a little too short for the next object. */
TEST(ranges_that_are_nearly_long_enough_are_not_visited)
{
    struct pcpu_heap *heap = HEAP(.name = "searched");
    const size_t count = 200;

    if (UNDER_SANITIZER)
        test_skip("a sanitizer would touch the objects' shadow");
    for (size_t i = 0; i < count; i++)
        require(pcpu_heap_alloc(heap, 3400 * KIB));
    require(stats_of(heap).nr_chunks >= count / 4 && nr_probes >= count && nr_probes <= 2 * count);
}
