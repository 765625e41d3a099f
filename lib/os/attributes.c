#include "os/attributes.h"

#include <errno.h>
#include <sys/mman.h>

#ifndef MADV_WIPEONFORK
#define MADV_WIPEONFORK 18
#endif

void os_make_read_only(void *address, size_t bytes)
{
    int saved = errno;

    mprotect(address, bytes, PROT_READ);
    errno = saved;
}

void os_wipe_on_fork(void *address, size_t bytes)
{
    int saved = errno;

    madvise(address, bytes, MADV_WIPEONFORK);
    errno = saved;
}
