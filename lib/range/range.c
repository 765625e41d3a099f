/* Mapping and unmapping a range, and the layout of its metadata. */
#include "range/range.h"

#define PAGE_MAPS 3

/* Distances below the base. Each part runs upwards from its own. */
struct header_offsets {
    size_t map_bytes;
    size_t page_maps, index, bitmaps, sparse;
};

static struct header_offsets header_offsets_of(const struct layout *layout)
{
    size_t units = layout_units(layout);
    struct header_offsets offsets = {.map_bytes = bits_bytes(page_of(layout->stride))};

    offsets.page_maps =
        sizeof(struct range) + align_up(layout->extra_bytes, 8) + PAGE_MAPS * offsets.map_bytes;
    offsets.index = offsets.page_maps + chunk_index_bytes(units);
    offsets.bitmaps = align_up(offsets.index + layout->lower_bytes, os_page_bytes) +
                      align_up(chunk_bitmap_bytes(units), os_page_bytes);
    offsets.sparse = offsets.bitmaps + layout->sparse_bytes;
    return offsets;
}

static uint64_t checksum_of(const struct range *range)
{
    const struct chunk *chunk = &range->chunk;
    const void *const pointers[] = {
        range,           range->layout,       range->backing.base, range->backing.start,
        range->occupied, range->dirty,        range->empty_pop,    range->lower,
        chunk->words,    chunk->contig_hints, chunk->occupied,     chunk->align_fails,
        range->owner,    range->active,       range->abi.marks,
    };
    const size_t sizes[] = {
        range->backing.bytes,
        range->map_words,
        range->abi.stride,
        range->abi.id_limit,
        range->abi.rseq_cpu_limit,
        range->nr_cpus,
        chunk->units,
        chunk->blocks,
        range->abi.id_limit ? 0 : range->abi.cpu_limit, /* See range_raise_cpu_limit(). */
    };
    uint64_t checksum = 0;

    for (size_t i = 0; i < COUNT_OF(pointers); i++)
        checksum = hash_mix(checksum, (uintptr_t)pointers[i]);
    for (size_t i = 0; i < COUNT_OF(sizes); i++)
        checksum = hash_mix(checksum, sizes[i]);
    return checksum;
}

bool range_checksum_is_valid(const struct range *range)
{
    return range->checksum == checksum_of(range);
}

void range_set_abi(struct range *range, struct pcpu_abi_range abi)
{
    debug_assert(abi.stride == layout_spacing(range->layout) && abi.id_limit <= range->nr_cpus);
    range->abi = abi;
    range->checksum = checksum_of(range);
}

void range_raise_cpu_limit(struct range *range, uint32_t limit)
{
    debug_assert(limit <= range->abi.id_limit);
    if (load_relaxed(&range->abi.cpu_limit) < limit)
        __atomic_store_n(&range->abi.cpu_limit, limit, __ATOMIC_RELEASE);
}

void range_advise(const struct layout *layout, const struct backing *backing)
{
    layout->source.ops->use_huge_pages(backing->start, backing->bytes, layout->huge_pages);
}

struct range *range_create(const struct layout *layout, void *owner, size_t units)
{
    struct header_offsets offsets = header_offsets_of(layout);
    size_t strides = layout->nr_cpus + (layout->nr_cpus > 1);
    size_t left_out = (layout_units(layout) - units) << layout->unit_shift;
    size_t bytes = align_up(strides * layout_spacing(layout), os_page_bytes) - left_out;
    struct extent extent = {offsets.sparse, bytes, BASE_ALIGN, PLACE_SPARSE};
    struct backing backing;
    struct range *range;

    debug_assert(units && units <= layout_units(layout) && (!left_out || layout->nr_cpus == 1));
    if (!backing_map(&backing, &layout->source, extent))
        return NULL;
    range_advise(layout, &backing);

    /* The mapping is new, so every other field is zero already. */
    range = range_of(backing.base);
    range->layout = layout;
    range->backing = backing;
    range->map_words = (uint32_t)(offsets.map_bytes / sizeof(uint64_t));
    range->occupied = (void *)(backing.base - offsets.page_maps);
    range->dirty = range->occupied + range->map_words;
    range->empty_pop = range->dirty + range->map_words;
    range->owner = owner;
    range->lower = (void *)(backing.base - offsets.index);
    range->active = layout->active;
    range->nr_cpus = layout->nr_cpus;
    chunk_init(&range->chunk, units, range->lower, backing.base - offsets.bitmaps);
    range_set_abi(range, (struct pcpu_abi_range){.stride = (uint32_t)layout_spacing(layout)});
    return range;
}

void range_destroy(struct range *range)
{
    backing_unmap(range->backing, &range->layout->source);
}

size_t range_metadata_bytes(const struct range *range, size_t lower_bytes)
{
    return align_up(header_offsets_of(range->layout).index + lower_bytes, os_page_bytes) +
           page_offset(chunk_touched_pages(&range->chunk, os_page_bytes));
}
