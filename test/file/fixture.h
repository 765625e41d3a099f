/* Helpers for the tests of pools in files. */
#ifndef TEST_FILE_FIXTURE_H
#define TEST_FILE_FIXTURE_H

#include "support/support.h"

#include <pcpu/file.h>
#include <pcpu/pcpu.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#define STRIDE (64 * KIB)
/* A pool has this many copies beyond the machine's CPUs, which only a test's accessors activate. */
#define SPARE_CPUS 3

static inline int spare_cpu(int index)
{
    return pcpu_nr_cpus() + index;
}

#define SMALL_ATTR (&(struct pcpu_pool_attr){.nr_cpus = spare_cpu(SPARE_CPUS), .stride = STRIDE})

/* An empty memfd, which can be sealed. */
int new_file(void);
/* Another descriptor of the same file, with these flags of open(). */
int reopen(int fd, int flags);
/* A hash of the file's length and bytes. It allocates no page of the file. */
uint64_t file_hash(int fd);
size_t file_length(int fd);
size_t file_allocated_bytes(int fd);

/* These require success. A new pool has SMALL_ATTR. */
struct pcpu_pool *open_pool(int fd);
struct pcpu_pool *open_view(int fd);
int64_t *named_word(struct pcpu_pool *pool, const char *name);
size_t count_names(struct pcpu_pool *pool);

/* Zeroed memory that children of fork() share. */
void *shared_memory(size_t bytes);

/* Requires that every copy of `object` is filled with `byte`. */
void require_filled(const void *object, int byte, size_t bytes);

#endif
