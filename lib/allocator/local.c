/* The caller's own arrays: pushes and pops on either path. */
#include "allocator/array.h"

#include "allocator/locked.h"
#include "allocator/sequence.h"

unsigned array_own_id(const struct arrays *arrays)
{
    if (!arrays->rseq)
        return locked_id(arrays);
    if (unlikely(cpu_thread_left_rseq()))
        return PCPU_MAX_CPUS;
    return arrays->by_cpu ? cpu_current() : cpu_current_cid();
}

size_t array_pop(struct arrays *arrays, unsigned class, void **objects, size_t count)
{
    size_t offset = arrays->classes[class].offset;

    if (!count || !arrays->classes[class].capacity)
        return 0;
    return arrays->rseq ? sequence_pop_many(arrays, offset, objects, count)
                        : locked_pop_many(arrays, offset, objects, count);
}

size_t array_push(struct arrays *arrays, unsigned class, void *const *objects, size_t count)
{
    size_t offset = arrays->classes[class].offset;

    if (!count || !arrays->classes[class].capacity)
        return 0;
    return arrays->rseq ? sequence_push_many(arrays, offset, objects, count)
                        : locked_push_many(arrays, offset, objects, count);
}
