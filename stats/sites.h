/* The profile's sites: as a heap profile for pprof, and as the dump's table of the largest. */
#ifndef PCPU_STATS_SITES_H
#define PCPU_STATS_SITES_H

#include "buffer.h"
#include "profile/profile.h"

#define LARGEST_SITES 10

struct site_row {
    uint64_t objects, bytes;
    char stack[400]; /* The innermost frames, each as FILE+0xOFFSET, with " < " between them. */
};

void sites_print_profile(struct buffer *out);

/*
 * Adds a row for each of an allocator's largest sites, in order, and returns how many. `maps`
 * starts empty, and keeps the process's mappings for the next call. The caller releases it.
 */
size_t sites_add_largest(const struct profile_owner *owner, struct buffer *maps,
                         struct buffer *rows);

#endif
