/*
 * Pools in files, for processes that are not related. The objects, their allocation map and their
 * names all lie in the file, and outlast every process. docs/files.md has the format and the costs.
 *
 * No call takes a lock that another process could hold. So a process may be stopped or killed at
 * any instruction: it loses at most the space that it was allocating or freeing.
 */
#ifndef PCPU_FILE_H
#define PCPU_FILE_H

#include <pcpu/pool.h>

/* The longest name of an object, in bytes. */
#define PCPU_MAX_OBJECT_NAME 4095

PCPU_BEGIN_DECLS

/*
 * Opens the pool in a regular file or a memfd, and makes one there if the file is empty. The caller
 * may close `fd` at once. pcpu_pool_destroy() unmaps the pool and leaves the file as it is.
 *
 * `attr` may be NULL, and may set only `name`, `nr_cpus` and `stride`. The last two apply to a new
 * file. The stride is the pool's capacity, and is at least 64 KiB. A read-only descriptor gives a
 * view that finds, sums and dumps: an update faults there, and an allocation fails with EROFS.
 *
 * Errors:
 *     EBADF     `fd` is not open for reading
 *     EINVAL    a bad field, or the file holds something else
 *     ENOTSUP   the format is a later one, or the file system cannot reserve space
 *     EUCLEAN   the file is damaged, or its length has changed
 *     ENODATA   `fd` is read-only, and no process has finished making the pool
 *     ERANGE    `fd` is writable, and the pool has fewer CPUs than this machine can have
 *     EPROTO    `fd` is writable, and only one of this process and the file's maker uses rseq
 *     ENOSPC, EDQUOT, EFBIG, EPERM, ENOMEM    from the file system, a limit or a memfd's seals
 */
PCPU_API struct pcpu_pool *pcpu_pool_open(int fd, const struct pcpu_pool_attr *attr);

/*
 * The object with this name, in a pool from pcpu_pool_open(). If there is none it makes a zeroed
 * one, and processes that race get the same. A named object stays for good: freeing it aborts.
 *
 * Errors: those of pcpu_alloc(), and
 *     EINVAL        the pool is not in a file, or the name is NULL or empty
 *     ENAMETOOLONG  the name is longer than PCPU_MAX_OBJECT_NAME
 *     EEXIST        the object has another size, or lacks the alignment
 *     ENOENT        there is no such object, and the pool is read-only
 *     ENOMEM        the pool, or its room for names, is full
 *     ENOSPC        the file system is full
 *     EUCLEAN       the file is damaged
 */
PCPU_API void *pcpu_pool_named(struct pcpu_pool *pool, const char *name, size_t size, size_t align);

struct pcpu_named {
    const char *name; /* It lies in the file, and is valid until the pool is destroyed. */
    void *object;
    size_t size;
    uint64_t cursor; /* The library's. */
};

/*
 * Moves `*named`, which starts zeroed, on to the next named object, in no particular order. Returns
 * 1, or 0 after the last. A walk meets each name that existed at its start once, and may meet newer
 * ones. Returns -1 with EINVAL (the pool is not in a file, or `named` is NULL) or EUCLEAN.
 */
PCPU_API int pcpu_pool_next_named(struct pcpu_pool *pool, struct pcpu_named *named);

PCPU_END_DECLS

#endif
