/* What the kernel says of the machine: its CPUs and NUMA nodes. Every call keeps errno. */
#ifndef PCPU_OS_TOPOLOGY_H
#define PCPU_OS_TOPOLOGY_H

#include "base/base.h"

/* One more than the highest possible CPU, or else an upper bound. At most PCPU_MAX_CPUS. */
unsigned os_count_cpus(void);

/* One more than the highest node that has a CPU; 1 if that cannot be told. */
unsigned os_count_nodes(void);

/* Below os_count_nodes(). A CPU that was absent at the first call counts as node 0's. */
unsigned os_node_of(unsigned cpu);

/*
 * Asks that pages not yet touched come from `node` while it has any. Does nothing if the calling
 * thread's memory policy names nodes of its own, or cannot be read.
 */
void os_prefer_node(void *address, size_t bytes, unsigned node);

#endif
