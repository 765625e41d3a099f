/*
 * Statistics and dumps. They change no placement, populate no page of an object and hold no lock
 * while they write. Counts are exact whenever no call is in flight. All calls are thread-safe; none
 * is async-signal-safe.
 */
#ifndef PCPU_STATS_H
#define PCPU_STATS_H

#include <pcpu/internal/abi.h>
#include <sys/types.h>

PCPU_BEGIN_DECLS

struct pcpu_pool;
struct pcpu_cache;
struct pcpu_heap;

/* The global fields of the dump, under the same names. */
struct pcpu_stats {
    uint64_t unit_size;     /* the stride */
    uint64_t static_size;   /* always 0 */
    uint64_t reserved_size; /* the guard page */
    uint64_t dyn_size;      /* bytes of a stride that can hold objects */
    uint64_t atom_size;     /* the page size */
    uint64_t alloc_size;    /* the strides of one range together */

    uint64_t nr_alloc;       /* the callers' allocations, ever */
    uint64_t nr_dealloc;     /* the callers' frees, ever */
    uint64_t nr_cur_alloc;   /* live objects */
    uint64_t nr_max_alloc;   /* an upper bound on their peak: it counts cached objects */
    uint64_t nr_chunks;      /* ranges mapped */
    uint64_t nr_max_chunks;  /* their peak */
    uint64_t min_alloc_size; /* rounded as pcpu_size() does */
    uint64_t max_alloc_size;
    uint64_t empty_pop_pages; /* empty pages of a stride that have not gone back to the OS */

    uint64_t nr_cached; /* free objects waiting in per-CPU arrays */
    uint64_t nr_cpus;
    uint64_t nr_active_cpus;
    uint64_t populated_pages; /* private pages, over all CPUs */
    uint64_t occupied_pages;  /* pages of a stride that hold a live or cached object */
    uint64_t used_bytes;      /* of a stride, in live or cached objects; a heap's in whole spans */
    uint64_t metadata_bytes;  /* an upper bound on resident metadata */
    uint64_t alloc_cpu_cache; /* allocations served by an array */
    uint64_t free_cpu_cache;  /* frees taken by an array */

    /*
     * 1 if the kernel would not say which pages are private, as after setuid() or chroot().
     * `populated_pages` is then an upper bound on the private pages that are in memory.
     */
    uint64_t populated_is_bound;

    uint64_t reserved[15]; /* zero: room for later fields */
};

/* Errors: EINVAL (NULL `stats` or `cache`), ENOMEM. */
PCPU_API int pcpu_pool_stats(struct pcpu_pool *pool, struct pcpu_stats *stats);
PCPU_API int pcpu_cache_stats(struct pcpu_cache *cache, struct pcpu_stats *stats);
PCPU_API int pcpu_heap_stats(struct pcpu_heap *heap, struct pcpu_stats *stats);

/* Writes one pool in the layout of Linux's percpu_stats. Errors: ENOMEM, those of write(). */
PCPU_API int pcpu_stats_dump(struct pcpu_pool *pool, int fd);

enum pcpu_stats_flags {
    PCPU_STATS_JSON = 1 << 0,   /* one line of JSON, in place of text */
    PCPU_STATS_MAPS = 1 << 1,   /* with block occupancy, the populate map and pages for each CPU */
    PCPU_STATS_SERIES = 1 << 2, /* live file only: also add a summary to `path`.series each time */
    PCPU_STATS_PROMETHEUS = 1 << 3, /* Prometheus's text exposition format; not with JSON */
};

/* Writes every pool, cache and heap. Errors: EINVAL (`flags`), ENOMEM, those of write(). */
PCPU_API int pcpu_stats_dump_all(int fd, unsigned flags);

/*
 * As pcpu_stats_dump_all(), into a buffer, in the manner of snprintf(): returns the length of the
 * whole dump, and stores what fits in `size` bytes with a NUL. The next dump may be longer.
 * Errors: EINVAL (`flags`, or a NULL `buffer` with a `size`), ENOMEM.
 */
PCPU_API ssize_t pcpu_stats_format(char *buffer, size_t size, unsigned flags);

/*
 * Keeps a dump of everything in the file at `path`, as PCPU_STATS_FILE does: now, every
 * `interval_ms` (0 means 1000), and at exit. In `path`, %p is the pid, %u a random tag that
 * no other process has, and %% a percent sign. Starts one thread, which blocks all signals. If a
 * later dump fails, it says so once on standard error and keeps trying.
 * Errors: EINVAL (`flags`, a bad % sequence, or `path` is empty or names something other than a
 * regular file), EALREADY (this process keeps a file), EBUSY (another keeps this one), EAGAIN (no
 * thread), ENOMEM, and those of open(), write() and rename().
 */
PCPU_API int pcpu_stats_file_start(const char *path, unsigned flags, unsigned interval_ms);

/* Writes a last dump and ends the thread. The file stays. Does nothing if there is none. */
PCPU_API void pcpu_stats_file_stop(void);

PCPU_END_DECLS

#endif
