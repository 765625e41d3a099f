/*
 * Searches over a chunk's hints, a vector at a time. Every array is followed by SCAN_LANES zeros,
 * so that a vector may run over its end.
 */
#ifndef PCPU_CHUNK_SCAN_H
#define PCPU_CHUNK_SCAN_H

#include "base/small.h"

#define SCAN_LANES 8

/* On other machines the compiler turns each vector operation into a loop. */
#if defined(__SSE2__) || defined(__ARM_NEON)
#define SCAN_USES_VECTORS true
#else
#define SCAN_USES_VECTORS false
#endif

typedef uint16_t scan_vector __attribute__((vector_size(2 * SCAN_LANES), aligned(2), may_alias));

static inline scan_vector scan_min(scan_vector a, scan_vector b)
{
    return a ^ ((a ^ b) & (scan_vector)(b <= a));
}

/*
 * The first block in [from, count) whose room is from `need` to `most`, or `count`. Its room is its
 * longest run, or one less than its align_fail if that is lower. `align_fails` may be NULL.
 * 1 <= need <= most.
 */
static inline size_t scan_find(const uint16_t *hints, const uint16_t *align_fails, size_t from,
                               size_t count, uint16_t need, uint16_t most)
{
    for (; from < count; from += SCAN_LANES) {
        scan_vector room = *(const scan_vector *)(hints + from), fits;

        if (align_fails) /* An entry of 0 wraps round to no limit. */
            room = scan_min(room, *(const scan_vector *)(align_fails + from) - 1);
        fits = (scan_vector)(room - need <= (uint16_t)(most - need)); /* Too little wraps too. */
        if (!(((small16)fits)[0] | ((small16)fits)[1]))
            continue;
        for (size_t lane = 0;; lane++)
            if (fits[lane])
                return from + lane;
    }
    return count;
}

/* The greatest of hints[from, count), which is the complement of the least of their complements. */
static inline uint16_t scan_max(const uint16_t *hints, size_t from, size_t count)
{
    scan_vector least = ~(scan_vector){0};
    size_t best = 0;

    for (; from < count; from += SCAN_LANES)
        least = scan_min(least, ~*(const scan_vector *)(hints + from));
    for (size_t lane = 0; lane < SCAN_LANES; lane++)
        best = max_size(best, (uint16_t)~least[lane]);
    return (uint16_t)best;
}

#endif
