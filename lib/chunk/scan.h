/*
 * Searches over a chunk's hints, 16 at a time. Every array is followed by SCAN_LANES zeros, so that
 * a vector may run over its end.
 */
#ifndef PCPU_CHUNK_SCAN_H
#define PCPU_CHUNK_SCAN_H

#include "base/base.h"

#define SCAN_LANES 16

struct scanner {
    /*
     * The first block in [from, count) whose room is from `need` to `most`, or `count`. Its room is
     * its longest run, or one less than its align_fail if that is lower.
     * `align_fails` may be NULL.
     * 1 <= need <= most.
     */
    size_t (*find)(const uint16_t *hints, const uint16_t *align_fails, size_t from, size_t count,
                   uint16_t need, uint16_t most);
    /* The greatest of hints[from, count). */
    uint16_t (*max)(const uint16_t *hints, size_t from, size_t count);
};

HIDDEN extern const struct scanner scanner_portable;

/* The fastest one that this CPU can run. */
const struct scanner *scanner_best(void);

#endif
