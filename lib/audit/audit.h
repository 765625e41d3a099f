/*
 * The audit checks every object that passes to or from the program. It serves robust mode, poison
 * values, and AddressSanitizer or memcheck. It plugs into an arena as its watcher, and an allocator
 * shows it each object by audit_alloc() and audit_free().
 *
 * A granule is the smallest step of an object's address and size. Each range has four bitmaps of
 * granules, in the sparse part of its metadata:
 *
 *     held      the first granule of each object that the program has
 *     freed     each granule that the program has freed, which is poisoned
 *     released  each freed granule whose page has gone back to the OS; it is checked on reuse only
 *     red       each granule of a live object's red zone, which is also marked as freed
 *
 * To the arena, an object and the red zone that follows it are one *block*.
 *
 * An object in the quarantine or in a per-CPU array counts as freed.
 *
 * A range poisons the copies of the CPUs that are *registered* in it. The first call in the range
 * after a CPU has become active registers that CPU: it checks that the CPU's copies of freed
 * objects are untouched, and poisons them. Under a memory checker, the CPU's activation does that
 * for every range at once.
 *
 * The bitmaps are under the arena's lock, which each call takes. In a robust pool, registering a
 * CPU makes a system call for its guard page under that lock. A fault aborts.
 */
#ifndef PCPU_AUDIT_AUDIT_H
#define PCPU_AUDIT_AUDIT_H

#include "arena/arena.h"
#include "audit/quarantine.h"

/* What the audit has to know of objects that have a copy for each CPU. */
struct audit_copies {
    /* The next CPU above `cpu` that may have its own copy of one of the pages, or >= `nr_cpus`. */
    unsigned (*next_cpu)(const struct range *range, unsigned cpu, struct bits_run pages);
    /* Whether a CPU is known to have its own copy of a page. */
    bool (*is_populated)(const struct range *range, unsigned cpu, size_t page);
    /* The audit has stored to a CPU's copy of some pages. */
    void (*populate)(struct range *range, unsigned cpu, struct bits_run pages);
    /* Whether a copy that the program has not written could hold `word` at `offset`. */
    bool (*is_untouched)(const struct range *range, unsigned cpu, size_t offset, uint32_t word);
};

struct audit_config {
    bool robust;
    uint64_t poison;                   /* 0 means none, or in robust mode the default. */
    unsigned granule_shift;            /* A granule has at least 4 bytes. */
    const struct audit_copies *copies; /* It is NULL where an object has one copy. */
    bool packed;                       /* The program counts on how many objects a range holds. */
    bool is_off; /* Other processes allocate here too, so this one's records would be wrong. */
};

struct audit {
    struct watcher watcher;
    struct audit_config config;
    size_t map_bytes; /* For each range. It is 0 if the audit is off. */
    bool shadowed;    /* AddressSanitizer or memcheck is running. */
    bool memcheck;
    bool has_red_zones;
    const struct label *label;
    struct quarantine quarantine; /* The owner sets its `release`. */
};

/* If there is anything to check, plugs the audit into an arena that is about to be initialised. */
void audit_init(struct audit *audit, struct audit_config config, struct arena_config *arena);

static inline bool audit_is_on(const struct audit *audit)
{
    return unlikely(audit->map_bytes);
}

static inline bool audit_is_robust(const struct audit *audit)
{
    return unlikely(audit->config.robust);
}

/* An upper bound for each range. */
static inline size_t audit_metadata_bytes(const struct audit *audit)
{
    return audit->map_bytes;
}

/* The red zone for an object of `bytes`, whose block may have `most` bytes. It may be 0. */
static inline size_t audit_red_zone(const struct audit *audit, size_t bytes, size_t most)
{
    size_t zone;

    if (likely(!audit->has_red_zones) || bytes >= most)
        return 0;
    zone = clamp_size(align_up(bytes / 4, 16), 16, 256);
    return min_size(align_up(zone, (size_t)1 << audit->config.granule_shift), most - bytes);
}

void audit_hand_over_slow(const struct audit *audit, const void *object, size_t bytes,
                          size_t block_bytes);
size_t audit_usable_bytes_slow(const struct audit *audit, const void *ptr, size_t block_bytes);
void audit_alloc_slow(const struct audit *audit, const void *object, size_t bytes);
void audit_free_slow(const struct audit *audit, const void *object, size_t bytes);

/* A block is taken for the program. Checks that nothing has written to it since it was freed. */
static inline void audit_alloc(const struct audit *audit, const void *object, size_t bytes)
{
    if (audit_is_on(audit))
        audit_alloc_slow(audit, object, bytes);
}

/* It follows audit_alloc(), once the object is ready. The block past `bytes` becomes a red zone. */
static inline void audit_hand_over(const struct audit *audit, const void *object, size_t bytes,
                                   size_t block_bytes)
{
    if (audit_is_on(audit))
        audit_hand_over_slow(audit, object, bytes, block_bytes);
}

/* How many of the `block_bytes` from `ptr` on lie before a red zone. It needs no lock. */
static inline size_t audit_usable_bytes(const struct audit *audit, const void *ptr,
                                        size_t block_bytes)
{
    return unlikely(audit->has_red_zones) ? audit_usable_bytes_slow(audit, ptr, block_bytes)
                                          : block_bytes;
}

/* Registers the active CPUs in every range, if a memory checker runs. A signal handler may call. */
void audit_register_cpus(const struct audit *audit, struct arena *arena);

/*
 * The program frees a block. Checks that it held it, checks its red zone, and poisons it. If
 * `bytes` is 0 the object is one of its range's chunk, which gives the size.
 */
static inline void audit_free(const struct audit *audit, const void *object, size_t bytes)
{
    if (audit_is_on(audit))
        audit_free_slow(audit, object, bytes);
}

/* Checks a range's header. It needs no lock. */
static inline void audit_header(const struct audit *audit, const struct range *range)
{
    if (audit_is_on(audit) && !range_checksum_is_valid(range))
        report_fault(audit->label, "damaged metadata", range);
}

/* Aborts unless the program holds the object. */
void audit_expect_held(const struct audit *audit, const void *object);

/* The size of the chunk's object at `ptr`. Aborts unless one starts there. */
size_t audit_object_bytes(const struct audit *audit, const void *ptr);

/* The calls from here on do nothing unless the audit is robust. */

/* Reports that a check has found `damaged` metadata, unless that is NULL. */
void audit_report_damage(const struct audit *audit, const void *damaged);

/* Checks all freed memory. With `expect_empty`, also checks that the program holds no object. */
void audit_verify(const struct audit *audit, struct arena *arena, bool expect_empty);

/* Prints the objects that the program holds, and their total. */
void audit_list_held(const struct audit *audit, struct arena *arena);

/* Ends the checks, for a process that is about to unmap memory which another one goes on using. */
void audit_abandon(struct audit *audit);

/* Makes a CPU's guard page fault. It needs no lock and is async-signal-safe. */
void audit_guard(const struct audit *audit, const struct range *range, unsigned cpu);

/* The offset at which the last freed granule ends, or 0. The caller holds the lock. */
size_t audit_freed_end(const struct audit *audit, const struct range *range);

#endif
