/*
 * A range is one mapping: a stride for each CPU, one chunk that says which offsets hold objects,
 * and what is known about each page. Its metadata lies below its base, the most used part nearest:
 *
 *                                                                            base
 *     | canary | audit | bitmaps | populated | hints, page maps | extra | range | CPU 0 | ... | T |
 *
 * An untouched copy reads as the last stride, T. That is the shared view of the template, or zeros
 * in an anonymous range. A range of one CPU has no such stride, and only a template has a canary.
 *
 * Offsets are in bytes from the base, and intervals are [from, to). "The lock" is the arena's.
 */
#ifndef PCPU_RANGE_RANGE_H
#define PCPU_RANGE_RANGE_H

#include "chunk/chunk.h"
#include "cpu/active.h"
#include "os/memory.h"
#include "range/backing.h"

#define ANY_NODE (-1)

/* The errno for "no template can be made". No callback sets it, and the program never sees it. */
#define NO_TEMPLATE (-ENOSYS)

/* What the ranges of one arena have in common. It never changes. */
struct layout {
    size_t stride;
    size_t usable_bytes; /* The stride less its guard page. */
    unsigned nr_cpus;
    unsigned unit_shift; /* A unit of the chunk is 1 << unit_shift bytes. */
    size_t extra_bytes;  /* Zeroed room just below the header, for the layers above. */
    size_t audit_bytes;  /* Zeroed room for the audit, which touches it sparsely. */
    bool is_pool;        /* Every new object is reset, so it pays to learn which pages are clean. */
    bool robust;         /* Misuse is reported. */
    bool huge_pages;
    bool short_ranges; /* There is one CPU, and a range may end before its stride does. */
    bool numa;         /* Each stride prefers its CPU's node. */
    bool shared;       /* Children share the CPUs' strides. The header and T stay private. */
    struct pcpu_hooks hooks;
    struct active_set *shared_cpus; /* cpu_shared_set() if children may share copies, or NULL. */
    struct active_set *cids; /* The active ids if copies go by concurrency id, and else NULL. */
    int (*init)(void *context, void *stride, size_t bytes, int cpu);
    void *init_context;
};

struct range {
    const struct layout *layout;
    struct backing backing; /* The whole mapping. */
    void *audit;            /* The start of layout->audit_bytes. */
    uint64_t checksum;      /* It covers the fields that never change. The audit checks it. */

    /* The page maps have a bit for each page of a stride. They change under the lock. */
    uint64_t *occupied;       /* The page holds an object. */
    uint64_t *dirty;          /* On some CPU, its free bytes may differ from an untouched copy. */
    uint64_t *empty_pop;      /* It is dirty and not occupied, and waits to go back to the OS. */
    uint64_t *template_pages; /* The template has this page. Its other pages read as zero. */
    uint32_t nr_occupied_pages, nr_empty_pop_pages;

    /* The same kind of map, changed atomically: an inactive CPU may have a copy of the page. */
    uint64_t *inactive_populated;

    uint32_t touched_units; /* The chunk's bitmaps have never been touched from this unit on. */
    uint32_t frozen_bytes;  /* Below this offset, another process reads the template too. */
    bool populated_ahead;   /* See range_populate_ahead(). It changes under `reclaim_lock`. */
    bool forked;            /* Another process may have the template too. */
    bool inherited;         /* The template came through fork(), and only the parent writes it. */
    struct chunk chunk;

    /* tools/gdb/pcpu_gdb.py finds the fields from here on by their distance from the base. */
    const uint16_t *next_active; /* The `next` table of range_active(), for the fast paths. */

    /* The fast paths read the rest, which shares a cache line. */
    void *owner;    /* The arena. This layer does not look into it. */
    char *template; /* The shared view of the template, or NULL in an anonymous range. */
    /*
     * The populated bits: a page map for each CPU, changed atomically. A set bit means that the CPU
     * has a private copy of the page, or is about to get one. A clear bit means "not known" for an
     * active CPU, and "no" for an inactive one. This is CPU 0's map. The others lie below it, so
     * that those of low CPUs share the header's page.
     */
    uint64_t *populated;
    uint32_t trusted_bytes;      /* From this offset on, another process may change the template. */
    uint32_t pool_bytes;         /* layout->usable_bytes in a pool's range, and 0 in any other. */
    uint32_t row_words;          /* The length of each page map. */
    bool any_inactive_populated; /* `inactive_populated` has had a bit set. */
    uint16_t nr_cpus;            /* layout->nr_cpus, which abi.id_limit need not be. */
    struct pcpu_abi_range abi;   /* What the inline accessors read. */
};

_Static_assert(offsetof(struct range, abi) + sizeof(struct pcpu_abi_range) == sizeof(struct range),
               "the accessors look just below the base");

/*
 * Maps a range and runs the init callback. Returns NULL with ENOMEM, the callback's errno, or
 * NO_TEMPLATE.
 */
struct range *range_create(const struct layout *layout, void *owner, bool templated, int node);

/*
 * The same for a request of `units`, from an arena whose ranges have `held_units` together. If the
 * layout allows, the range is short: its chunk and its mapping end early.
 */
struct range *range_create_for(const struct layout *layout, void *owner, bool templated, int node,
                               size_t units, size_t held_units);
void range_destroy(struct range *range);

/* Whether the fields that never change are as range_create() left them. */
bool range_checksum_is_valid(const struct range *range);

/* Records that inactive CPUs may have copies of pages [first, end). Their bits must say which. */
void range_note_inactive_populated(struct range *range, size_t first, size_t end);

/* Asks for huge pages in the strides of active CPUs [first, end). */
void range_populate_ahead(struct range *range, unsigned first, unsigned end);

/* The bytes of the bitmaps that may be resident, in whole pages. */
size_t range_touched_bitmap_bytes(const struct range *range);

/* Gives back the bitmaps of an empty range. If that succeeds, call range_forget_bitmaps(). */
bool range_discard_bitmaps(const struct range *range);
void range_forget_bitmaps(struct range *range);

/* An upper bound on the resident metadata. The lock is held. */
size_t range_metadata_bytes(const struct range *range);

/* The arithmetic is on integers, since a fast path may do it before it has ruled out NULL. */
static inline struct range *range_of(const void *ptr)
{
    return (struct range *)((uintptr_t)base_of(ptr) - sizeof(struct range));
}

static inline char *range_base(const struct range *range)
{
    return (char *)(range + 1);
}

static inline struct active_set *layout_active(const struct layout *layout)
{
    if (layout->cids)
        return layout->cids;
    return layout->shared_cpus ? layout->shared_cpus : &active_cpus;
}

static inline unsigned layout_count_active(const struct layout *layout)
{
    return cpu_count_active(layout_active(layout), layout->nr_cpus);
}

/* layout_active(), without a look at the layout. */
static inline struct active_set *range_active(const struct range *range)
{
    return container_of(range->next_active, struct active_set, next);
}

#define range_for_each_active(cpu, range)             \
    for (unsigned(cpu) = 0; (cpu) < (range)->nr_cpus; \
         (cpu) = cpu_next_in_table((range)->next_active, (cpu)))

static inline bool range_is_by_cid(const struct range *range)
{
    return range->abi.marks != pcpu_abi.marks;
}

static inline char *range_copy(const struct range *range, unsigned cpu, size_t offset)
{
    return range_base(range) + (size_t)cpu * range->abi.stride + offset;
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

/* The last `bytes` of layout->extra_bytes. */
static inline void *range_extra(const struct range *range, size_t bytes)
{
    return (char *)range - bytes;
}

static inline uint64_t *range_populated(const struct range *range, unsigned cpu)
{
    return range->populated - (size_t)cpu * range->row_words;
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
