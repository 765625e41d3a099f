#ifndef PCPU_STATS_DUMP_H
#define PCPU_STATS_DUMP_H

#include "snapshot.h"

/* Returns 0, or -1 with errno set and *stats unchanged. */
int read_stats(struct allocator *allocator, struct pcpu_stats *stats);

#endif
