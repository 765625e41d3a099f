/*
 * mmap(), munmap(), mremap() and madvise(). A program may wrap these and allocate in the wrapper,
 * which may need the same call again. So the calls that a wrapper causes go straight to the kernel.
 */
#ifndef PCPU_OS_CALLS_H
#define PCPU_OS_CALLS_H

#include "base/base.h"

void *call_mmap(void *address, size_t bytes, int access, int flags, int fd, size_t offset);
int call_munmap(void *address, size_t bytes);
void *call_mremap(void *address, size_t bytes, size_t new_bytes, int flags, void *target);
int call_madvise(void *address, size_t bytes, int advice);

/* The same past any wrapper, for a caller that holds a lock which fork() takes. */
int call_madvise_directly(void *address, size_t bytes, int advice);

#endif
