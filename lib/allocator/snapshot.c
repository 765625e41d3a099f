/* An allocator's counts, for the statistics. They are read without visiting its objects. */
#include "allocator/allocator.h"

#include <pcpu/stats.h>

bool allocator_snapshot_class(const struct allocator *allocator, unsigned class,
                              struct class_snapshot *snapshot)
{
    if (class >= allocator->nr_sizes)
        return false;
    *snapshot = (struct class_snapshot){
        .object_bytes = allocator->type->class_bytes(allocator, class),
        .counts = arrays_count(&allocator->arrays, class, allocator->nr_sizes),
    };
    snapshot->counts.cached += quarantine_count((struct quarantine *)&allocator->audit.quarantine,
                                                class, allocator->nr_sizes);
    return true;
}

/* The pages of the pool, cache or heap struct, less the untouched end of its table of sets. */
static size_t own_pages(const struct allocator *allocator)
{
    uintptr_t start = (uintptr_t)allocator;

    return page_above(start + allocator->own_bytes) - page_of(start) -
           arrays_untouched_pages(&allocator->arrays);
}

void allocator_snapshot(struct allocator *allocator, struct pcpu_stats *stats)
{
    const struct arrays *arrays = &allocator->arrays;

    *stats = (struct pcpu_stats){
        .metadata_bytes = page_offset(own_pages(allocator)) + arrays_metadata_bytes(arrays),
    };
    for (unsigned class = 0; class < allocator->nr_sizes; ++class) {
        struct array_counts counts = arrays_count(arrays, class, allocator->nr_sizes);

        stats->nr_alloc += counts.allocs;
        stats->nr_dealloc += counts.frees;
        stats->nr_cached += counts.cached;
        stats->alloc_cpu_cache += counts.alloc_hits;
        stats->free_cpu_cache += counts.free_hits;
    }
    stats->nr_cached += load_relaxed(&allocator->audit.quarantine.count);
    /* A free that is in flight can be seen before its allocation. */
    stats->nr_cur_alloc = stats->nr_alloc - min_size(stats->nr_dealloc, stats->nr_alloc);
    stats->nr_max_alloc = max_size(load_relaxed(&allocator->peak), stats->nr_cur_alloc);
    arena_snapshot(&allocator->arena, stats);
}
