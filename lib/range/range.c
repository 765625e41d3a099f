/* Mapping and unmapping a range, and the layout of its metadata. */
#include "range/range.h"

#include "cpu/active.h"
#include "os/topology.h"
#include "range/populate.h"
#include "range/template.h"

#define PAGE_MAPS 5

/* Distances below the base. Each part runs upwards from its own. */
struct header_offsets {
    size_t row_bytes;
    size_t page_maps, index, bitmaps, audit;
};

static size_t whole_units(const struct layout *layout)
{
    return layout->usable_bytes >> layout->unit_shift;
}

static struct header_offsets header_offsets_of(const struct layout *layout)
{
    size_t units = whole_units(layout);
    struct header_offsets offsets = {.row_bytes = bits_bytes(page_of(layout->stride))};

    offsets.page_maps =
        sizeof(struct range) + align_up(layout->extra_bytes, 8) + PAGE_MAPS * offsets.row_bytes;
    offsets.index = offsets.page_maps + chunk_index_bytes(units);
    offsets.bitmaps = align_up(offsets.index + layout->nr_cpus * offsets.row_bytes, os_page_bytes) +
                      align_up(chunk_bitmap_bytes(units), os_page_bytes);
    offsets.audit = offsets.bitmaps + align_up(layout->audit_bytes, os_page_bytes);
    return offsets;
}

static uint64_t checksum_of(const struct range *range)
{
    const struct chunk *chunk = &range->chunk;
    const void *const pointers[] = {
        range,
        range->layout,
        range->backing.base,
        range->backing.start,
        range->occupied,
        range->dirty,
        range->empty_pop,
        range->template_pages,
        range->inactive_populated,
        range->audit,
        range->template,
        range->populated,
        chunk->words,
        chunk->contig_hints,
        chunk->occupied,
        chunk->align_fails,
        chunk->scanner,
        range->owner,
        range->next_active,
        range->abi.marks,
    };
    const size_t sizes[] = {
        range->backing.bytes,
        range->row_words,
        range->abi.stride,
        range->abi.id_limit,
        range->abi.rseq_cpu_limit,
        range->nr_cpus,
        chunk->units,
        chunk->blocks,
        range->abi.id_limit ? 0 : range->abi.cpu_limit, /* It may rise: see pool/released.c. */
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

static struct pcpu_abi_range abi_of(const struct layout *layout)
{
    uint32_t id_limit = layout->robust ? 0 : layout->nr_cpus;
    uint32_t cpu_limit = layout->cids ? 0 : id_limit;

    return (struct pcpu_abi_range){
        .marks = layout->cids ? layout->cids->marks : pcpu_abi.marks,
        .id_limit = id_limit,
        .rseq_cpu_limit = pcpu_abi.cs_offset ? cpu_limit : 0,
        .stride = (uint32_t)layout->stride,
        .cpu_limit = cpu_limit,
    };
}

static struct range *header_init(const struct layout *layout, const struct header_offsets *offsets,
                                 struct backing backing, void *owner, bool templated, size_t units)
{
    char *base = backing.base;
    struct range *range = range_of(base);
    uint64_t *maps = (void *)(base - offsets->page_maps);
    size_t row_words = offsets->row_bytes / sizeof(*maps);

    *range = (struct range){
        .layout = layout,
        .backing = backing,
        .occupied = maps,
        .dirty = maps + row_words,
        .empty_pop = maps + 2 * row_words,
        .template_pages = maps + 3 * row_words,
        .inactive_populated = maps + 4 * row_words,
        .audit = base - offsets->audit,
        .template = templated ? base + layout->nr_cpus * layout->stride : NULL,
        .populated = (void *)(base - offsets->index - offsets->row_bytes),
        .row_words = (uint32_t)row_words,
        .next_active = layout_active(layout)->next,
        .owner = owner,
        .pool_bytes = layout->is_pool ? (uint32_t)layout->usable_bytes : 0,
        .trusted_bytes = TEMPLATE_ALL_TRUSTED,
        .nr_cpus = (uint16_t)layout->nr_cpus,
        .abi = abi_of(layout),
    };
    chunk_init(&range->chunk, units, base - offsets->index, base - offsets->bitmaps);
    range->checksum = checksum_of(range);
    return range;
}

/* Makes one system call for each run of CPUs that share a node. */
static void place_strides(const struct layout *layout, char *base)
{
    for (unsigned first = 0, next = 1; first < layout->nr_cpus; first = next++) {
        while (next < layout->nr_cpus && os_node_of(next) == os_node_of(first))
            next++;
        os_prefer_node(base + first * layout->stride, (next - first) * layout->stride,
                       os_node_of(first));
    }
}

static void advise(const struct layout *layout, const struct backing *backing, int node)
{
    if (!layout->hooks.map)
        os_use_huge_pages(backing->start, backing->bytes, layout->huge_pages);
    if (layout->numa)
        place_strides(layout, backing->base);
    else if (node != ANY_NODE)
        os_prefer_node(backing->start, backing->bytes, (unsigned)node);
}

static bool run_init(struct range *range)
{
    const struct layout *layout = range->layout;
    int saved = errno;

    if (range->template && !template_commit(range, 0, layout->stride))
        return false;
    for (unsigned cpu = 0; cpu < layout->nr_cpus; cpu++) {
        errno = 0;
        if (layout->init(layout->init_context, range_copy(range, cpu, 0), layout->stride,
                         (int)cpu)) {
            errno = errno ? errno : ENOMEM;
            return false;
        }
        if (layout->robust && range_guard_is_read(range, cpu)) /* The callback may have set it. */
            range_of(range_copy(range, cpu + 1, 0))->abi = (struct pcpu_abi_range){0};
    }
    errno = saved;
    populate_refresh_all(range);
    return true;
}

/* Replaces the private, anonymous strides if the range needs another kind. */
static bool map_strides(const struct layout *layout, const struct backing *backing, bool templated)
{
    if (templated)
        return os_map_template(backing->base, layout->stride, layout->nr_cpus, backing->start);
    return !layout->shared || os_map_shared(backing->base, layout->nr_cpus * layout->stride);
}

static struct range *create(const struct layout *layout, void *owner, bool templated, int node,
                            size_t units)
{
    struct header_offsets offsets = header_offsets_of(layout);
    size_t strides = layout->nr_cpus + (layout->nr_cpus > 1);
    size_t above = strides * layout->stride - ((whole_units(layout) - units) << layout->unit_shift);
    size_t below = offsets.audit + (templated ? 2 * os_page_bytes : 0);
    struct backing backing;

    if (!backing_map(&backing, &layout->hooks, below, above, BASE_ALIGN, true))
        return NULL;
    if (map_strides(layout, &backing, templated)) {
        struct range *range;

        advise(layout, &backing, node);
        range = header_init(layout, &offsets, backing, owner, templated, units);
        if (!layout->init || run_init(range))
            return range;
    } else if (errno == ENOSYS) {
        errno = NO_TEMPLATE;
    }
    backing_unmap(backing, &layout->hooks);
    return NULL;
}

struct range *range_create(const struct layout *layout, void *owner, bool templated, int node)
{
    return create(layout, owner, templated, node, whole_units(layout));
}

/*
 * Limits on address space and on locked memory count a range's whole length. So a new range doubles
 * a small arena, ends after the last request of this size that it can hold, and is halved for as
 * long as the OS refuses it. Hooks are asked for the alignment's slack too, so a short range would
 * waste more of their memory, and the audit covers whole strides.
 */
struct range *range_create_for(const struct layout *layout, void *owner, bool templated, int node,
                               size_t units, size_t held_units)
{
    size_t most = clamp_size(max_size(held_units, 2 * units), WORD_BITS, whole_units(layout));

    if (!layout->short_ranges || layout->hooks.map || layout->audit_bytes)
        return range_create(layout, owner, templated, node);
    debug_assert(layout->nr_cpus == 1 && units && units <= most);
    for (size_t count = most / units;; count /= 2) {
        size_t length = align_up(count * units, WORD_BITS);
        struct range *range = create(layout, owner, templated, node, length);

        if (range || length == align_up(units, WORD_BITS))
            return range;
    }
}

void range_destroy(struct range *range)
{
    backing_unmap(range->backing, &range->layout->hooks);
}

void range_note_inactive_populated(struct range *range, size_t first, size_t end)
{
    if (range->nr_cpus > 1) {
        bits_set_shared(range->inactive_populated, first, end);
        store_relaxed(&range->any_inactive_populated, true);
    }
}

void range_populate_ahead(struct range *range, unsigned first, unsigned end)
{
    range->populated_ahead = true;
    os_use_huge_pages(range_copy(range, first, 0), (end - first) * range->layout->stride, true);
}

/* A reader of the last object's size looks one word further. */
size_t range_touched_bitmap_bytes(const struct range *range)
{
    size_t words = align_up(range->touched_units, BLOCK_UNITS) / WORD_BITS + 1;

    return range->touched_units ? align_up(words * sizeof(struct chunk_word), os_page_bytes) : 0;
}

bool range_discard_bitmaps(const struct range *range)
{
    debug_assert(!range->chunk.objects);
    return backing_discard(&range->layout->hooks, range->chunk.words,
                           range_touched_bitmap_bytes(range));
}

void range_forget_bitmaps(struct range *range)
{
    range->touched_units = 0;
}

size_t range_metadata_bytes(const struct range *range)
{
    const struct layout *layout = range->layout;
    struct header_offsets offsets = header_offsets_of(layout);
    size_t rows = layout->nr_cpus, bitmaps = range_touched_bitmap_bytes(range);
    struct bits_run align_fails = chunk_align_fail_bytes(&range->chunk);

    if (!load_relaxed(&range->any_inactive_populated)) {
        range_for_each_active(cpu, range)
            rows = cpu + 1;
    }
    if (align_fails.to)
        bitmaps += page_offset(page_above(align_fails.to) -
                               max_size(page_of(align_fails.from), page_of(bitmaps)));
    return align_up(offsets.index + rows * offsets.row_bytes, os_page_bytes) + bitmaps +
           layout->audit_bytes + (range->template ? os_page_bytes : 0);
}
