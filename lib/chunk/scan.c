/* The portable scanner, which is also the definition that the vector ones are tested against. */
#include "chunk/scan.h"

static size_t portable_find(const uint16_t *hints, const uint16_t *align_fails, size_t from,
                            size_t count, uint16_t need, uint16_t most)
{
    for (; from < count; from++) {
        size_t room = hints[from];

        if (align_fails && align_fails[from])
            room = min_size(room, align_fails[from] - 1U);
        if (need <= room && room <= most)
            return from;
    }
    return count;
}

static uint16_t portable_max(const uint16_t *hints, size_t from, size_t count)
{
    uint16_t best = 0;

    for (; from < count; from++)
        best = hints[from] > best ? hints[from] : best;
    return best;
}

const struct scanner scanner_portable = {portable_find, portable_max};

#if !defined(__x86_64__) && !defined(__AARCH64EL__)
const struct scanner *scanner_best(void)
{
    return &scanner_portable;
}
#endif
