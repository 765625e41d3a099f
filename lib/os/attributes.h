/* Attributes of mapped pages. The kernel may refuse each without harm, and errno is kept. */
#ifndef PCPU_OS_ATTRIBUTES_H
#define PCPU_OS_ATTRIBUTES_H

#include "base/base.h"

/* Makes writes fault. This splits the mapping. */
void os_make_read_only(void *address, size_t bytes);

/* Makes private anonymous pages read as zero in every child (Linux 4.14). */
void os_wipe_on_fork(void *address, size_t bytes);

#endif
