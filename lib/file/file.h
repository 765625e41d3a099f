/*
 * A pool in a file. It is a pool with a backend, whose one range maps the file's copies.
 *
 *     format.h     what the file holds
 *     identity.c   how processes agree on making it
 *     open.c       the mapping, and the backend
 *     objects.c    allocation and free
 *     names.c      the table of names
 *     copies.c     holes, resets and initial values
 *
 * There is no lock. A lock in the file would need to know that its holder has died, and the kernel
 * tells that by thread ids, which repeat in other PID namespaces. Every change is one atomic, and
 * each leaves a state from which all other processes can go on.
 */
#ifndef PCPU_FILE_FILE_H
#define PCPU_FILE_FILE_H

#include "cpu/mirror.h"
#include "file/format.h"
#include "pool/pool.h"

#include <pcpu/file.h>

/* Sizes with the same highest bit share a rover. */
#define FILE_ROVERS 23

/* One process's view. */
struct file_pool {
    struct pcpu_pool pool;
    struct file_layout layout;
    struct range *range;
    struct cpu_mirror *mirror; /* It is NULL if the view is read-only. */

    /* The parts of the file's mapping below the copies. `chunk` has only `words` and `units`. */
    struct file_header *header;
    struct chunk chunk;
    uint64_t *named; /* A bit for the first unit of each named object. */
    uint32_t *buckets;
    char *records;
    uint64_t seed;

    bool is_in_memory; /* The file is on tmpfs, so a page that exists can always be written. */
    bool finds_holes;  /* The system also has no swap, so a page that is not resident is a hole. */

    uint32_t rovers[FILE_ROVERS]; /* The unit at which the next search for each size starts. */
    uint64_t freed_at_rewind;     /* The header's `freed_units` when the rovers last went to 0. */
};

HIDDEN extern const struct pool_backend file_backend;

static inline struct file_pool *file_of_pool(struct pcpu_pool *pool)
{
    return container_of(pool, struct file_pool, pool);
}

static inline struct file_pool *file_of(const void *object)
{
    return file_of_pool(pool_of(range_of(object)));
}

/*
 * Whether the fixed metadata at `address` can be written. Its space is reserved, but a
 * copy-on-write file system needs a new block for each write, and may be full.
 */
static inline bool file_can_write(const struct file_pool *file, const void *address, size_t bytes)
{
    return file->is_in_memory || os_can_access(address, bytes, true);
}

/*
 * Reads the file's identity. A writer first makes a pool of the `wanted` shape in an empty file, or
 * finishes one that another process has begun. Returns 0 or an error number.
 */
int file_identify(int fd, bool writable, union file_shape wanted, struct file_identity *identity);

/* As in struct pool_backend. */
void *file_alloc(struct pcpu_pool *pool, size_t size, size_t align, const void *value);
void file_free(void *object);
size_t file_object_bytes(const void *object);
bool file_is_hole(const void *object, unsigned cpu);
int64_t file_sum_reset(int64_t *word);
void file_count(struct pcpu_pool *pool, struct pcpu_stats *stats);
size_t file_snapshot_chunk(struct pcpu_pool *pool, struct chunk_snapshot *snapshot, void *memory,
                           size_t bytes);

/* Whether `units` from `at` are one whole object. */
bool file_has_object(const struct file_pool *file, size_t at, size_t units);

/* These two check the maps and the names, while other processes may be changing them. */
bool file_objects_are_sound(const struct file_pool *file);
bool file_names_are_sound(const struct file_pool *file);

bool file_system_has_swap(void);

/* These write every copy of part of an object that the caller has claimed. False with ENOSPC. */
bool file_zero(char *object, size_t bytes);
bool file_fill(char *object, const void *value, size_t bytes);

#endif
