/*
 * A range is one mapping: a stride for each CPU, one chunk that says which offsets hold objects,
 * and the state of each page. Its base is aligned to 16 MiB and its header lies just below, so a
 * mask finds the header from any object: see range_of().
 *
 * The rest of the metadata lies below the header, with the most used parts nearest to it. Three
 * parts belong to the layers above, which choose their sizes: `extra`, `lower` and `sparse`.
 *
 *                                                                  base
 *   | sparse | bitmaps | lower | hints, page maps | extra | header | CPU 0 | CPU 1 | ... | spare |
 *
 * A range of several CPUs ends with a spare stride, which belongs to no CPU.
 *
 * Copies that are a power of two apart fall in one set of the cache and of the TLB. A range with a
 * *skew* has a gap of a page and a cache line after each stride, which spreads them. A stride then
 * begins part of the way into a page of memory, and each page of offsets lies on two of those.
 *
 * Offsets are in bytes from the base, and intervals are [from, to). "The lock" is that of the
 * range's owner.
 */
#ifndef PCPU_RANGE_RANGE_H
#define PCPU_RANGE_RANGE_H

#include "chunk/chunk.h"
#include "cpu/active.h"
#include "os/memory.h"
#include "range/backing.h"

/* The words of a page map for the longest stride and the smallest page. */
#define MAX_MAP_WORDS (PCPU_MAX_STRIDE / (4 * KIB) / WORD_BITS)

/* What the ranges of one arena have in common. It never changes. */
struct layout {
    size_t stride;
    size_t usable_bytes; /* The stride less its guard page. */
    size_t skew;         /* 0, except for objects of one word with no initial value: counters. */
    unsigned nr_cpus;
    unsigned unit_shift; /* A unit of the chunk is 1 << unit_shift bytes. */
    size_t extra_bytes;  /* Zeroed room at a fixed distance from the base. */
    size_t lower_bytes;  /* Zeroed room whose upper end usually shares the header's page. */
    size_t sparse_bytes; /* Zeroed whole pages, at the start of the mapping. */
    bool huge_pages;
    struct active_set *active; /* The CPUs whose strides may be touched. */
    struct source source;
};

struct range {
    const struct layout *layout;
    struct backing backing; /* The whole mapping. */
    uint64_t checksum;      /* It covers the fields that never change. */

    /* A page map has a bit for each page of a stride. These change under the lock. */
    uint64_t *occupied;  /* The page holds an object. */
    uint64_t *dirty;     /* On some CPU, its free bytes may differ from an untouched copy. */
    uint64_t *empty_pop; /* It is dirty and not occupied, and waits to go back to the OS. */
    uint32_t nr_occupied_pages, nr_empty_pop_pages;

    struct chunk chunk;

    /* The rest shares a cache line. tools/gdb/pcpu_gdb.py finds it by its distance to the base. */
    void *owner;               /* The arena. This layer does not look into it. */
    uint64_t *lower;           /* The upper end of layout->lower_bytes. */
    struct active_set *active; /* layout->active. */
    uint32_t map_words;        /* The length of a page map. */
    uint32_t nr_cpus;          /* layout->nr_cpus. */
    struct pcpu_abi_range abi; /* What inline code reads. Only `stride` is set at first. */
};

_Static_assert(offsetof(struct range, abi) + sizeof(struct pcpu_abi_range) == sizeof(struct range),
               "inline code looks just below the base");

/*
 * Maps a range whose chunk has `units`, a multiple of WORD_BITS. If that is less than
 * layout_units(), the layout has one CPU and the mapping ends early. NULL with ENOMEM.
 */
struct range *range_create(const struct layout *layout, void *owner, size_t units);
void range_destroy(struct range *range);

/* Tells the kernel whether to use huge pages. It is needed again after a part has been remapped. */
void range_advise(const struct layout *layout, const struct backing *backing);

/* Sets what inline code reads, in a range that no other thread knows yet. */
void range_set_abi(struct range *range, struct pcpu_abi_range abi);

/* Raises abi.cpu_limit, in a range whose abi.id_limit is not 0. It needs no lock. */
void range_raise_cpu_limit(struct range *range, uint32_t limit);

/* Whether the fields that never change are intact. */
bool range_checksum_is_valid(const struct range *range);

/*
 * An upper bound on the resident metadata, if `lower_bytes` of the lower part are in use. It leaves
 * out the sparse part. The lock is held.
 */
size_t range_metadata_bytes(const struct range *range, size_t lower_bytes);

/* The arithmetic is on integers, since a fast path may do it before it has ruled out NULL. */
static inline struct range *range_of(const void *ptr)
{
    return (struct range *)((uintptr_t)base_of(ptr) - sizeof(struct range));
}

static inline char *range_base(const struct range *range)
{
    return (char *)(range + 1);
}

static inline char *range_copy(const struct range *range, unsigned cpu, size_t offset)
{
    return range_base(range) + (size_t)cpu * range->abi.stride + offset;
}

/* How far into a page of memory a CPU's stride begins. It is 0 without a skew. */
static inline size_t range_shift(const struct range *range, unsigned cpu)
{
    return (uintptr_t)range_copy(range, cpu, 0) & (os_page_bytes - 1);
}

/* The page of memory on which a CPU's stride begins. No page has bytes of two CPUs. */
static inline char *range_first_page(const struct range *range, unsigned cpu)
{
    return range_copy(range, cpu, 0) - range_shift(range, cpu);
}

#define range_for_each_active(cpu, range) \
    cpu_for_each_active(cpu, (range)->active, (range)->nr_cpus)

/* The last `bytes` of the extra part, and of the sparse part. */
static inline void *range_extra(const struct range *range, size_t bytes)
{
    return (char *)range - bytes;
}

static inline void *range_sparse(const struct range *range, size_t bytes)
{
    return (char *)range->chunk.words - bytes;
}

/*
 * Whether a CPU's stride has a guard page that ends at an aligned address. Inline code that is
 * given a copy above that address takes the page for a header, and must read zeros there.
 */
static inline bool range_guard_is_read(const struct range *range, unsigned cpu)
{
    return range->layout->usable_bytes < range->layout->stride &&
           !offset_of(range_copy(range, cpu + 1, 0));
}

/* The distance from one copy to the next, which is abi.stride. */
static inline size_t layout_spacing(const struct layout *layout)
{
    return layout->stride + layout->skew;
}

static inline size_t layout_units(const struct layout *layout)
{
    return layout->usable_bytes >> layout->unit_shift;
}

static inline unsigned layout_count_active(const struct layout *layout)
{
    return cpu_count_active(layout->active, layout->nr_cpus);
}

/* The page that holds an offset, and the first page that lies wholly at or above one. */
static inline size_t page_of(size_t offset)
{
    return offset >> os_page_shift;
}

static inline size_t page_above(size_t offset)
{
    return page_of(offset + os_page_bytes - 1);
}

static inline size_t page_offset(size_t page)
{
    return page << os_page_shift;
}

/* The end of the part of an interval that lies on its first page. */
static inline size_t page_piece_end(size_t from, size_t to)
{
    return min_size((from | (os_page_bytes - 1)) + 1, to);
}

static inline size_t range_pages(const struct range *range)
{
    return page_of((size_t)range->chunk.units << range->layout->unit_shift);
}

#endif
