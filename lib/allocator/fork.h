/* What fork.c and registry.c need of each other. */
#ifndef PCPU_ALLOCATOR_FORK_H
#define PCPU_ALLOCATOR_FORK_H

#include "allocator/allocator.h"

/* Registers the fork handlers, once. Keeps errno. */
void fork_install_handlers(void);

/* From now on, fork() takes glibc's list of streams before our locks. */
void fork_take_streams_first(void);

/* Acquires or releases the registry's lock and those of every allocator. */
void registry_at_fork(enum fork_phase phase);

#endif
