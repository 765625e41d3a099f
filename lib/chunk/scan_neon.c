/* The scanner for AArch64, which always has NEON. */
#include "chunk/scan.h"

#if defined(__AARCH64EL__)
#include <arm_neon.h>

#define NEON_LANES 8

static size_t neon_find(const uint16_t *hints, const uint16_t *align_fails, size_t from,
                        size_t count, uint16_t need, uint16_t most)
{
    uint16x8_t slack = vdupq_n_u16((uint16_t)(most - need));

    for (; from < count; from += NEON_LANES) {
        uint16x8_t room = vld1q_u16(hints + from);
        uint64_t fits;

        /* An align_fail less one is the most that may fit; 0 wraps round to no limit. */
        if (align_fails)
            room = vminq_u16(room, vsubq_u16(vld1q_u16(align_fails + from), vdupq_n_u16(1)));
        room = vsubq_u16(room, vdupq_n_u16(need)); /* too little wraps round to too much */
        fits = vget_lane_u64(vreinterpret_u64_u8(vmovn_u16(vcleq_u16(room, slack))), 0);
        if (fits)
            return from + low_bit(fits) / 8;
    }
    return count;
}

static uint16_t neon_max(const uint16_t *hints, size_t from, size_t count)
{
    uint16x8_t best = vdupq_n_u16(0);

    for (; from < count; from += NEON_LANES)
        best = vmaxq_u16(best, vld1q_u16(hints + from));
    return vmaxvq_u16(best);
}

const struct scanner *scanner_best(void)
{
    static const struct scanner neon = {neon_find, neon_max};

    return &neon;
}
#endif
