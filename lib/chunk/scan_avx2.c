/* The scanner for x86-64, where the CPU has AVX2. */
#include "chunk/scan.h"

#if defined(__x86_64__)
#include <immintrin.h>

#define AVX2 __attribute__((target("avx2")))

AVX2 static inline __m256i load(const uint16_t *hints)
{
    return _mm256_loadu_si256((const void *)hints);
}

AVX2 static size_t avx2_find(const uint16_t *hints, const uint16_t *align_fails, size_t from,
                             size_t count, uint16_t need, uint16_t most)
{
    __m256i wanted = _mm256_set1_epi16((short)need),
            slack = _mm256_set1_epi16((short)(most - need));

    for (; from < count; from += SCAN_LANES) {
        __m256i room = load(hints + from);
        unsigned fits;

        /* An align_fail less one is the most that may fit; 0 wraps round to no limit. */
        if (align_fails)
            room = _mm256_min_epu16(
                room, _mm256_sub_epi16(load(align_fails + from), _mm256_set1_epi16(1)));
        room = _mm256_sub_epi16(room, wanted); /* too little wraps round to too much */
        fits =
            (unsigned)_mm256_movemask_epi8(_mm256_cmpeq_epi16(_mm256_min_epu16(room, slack), room));
        if (fits)
            return from + low_bit(fits) / 2;
    }
    return count;
}

AVX2 static uint16_t avx2_max(const uint16_t *hints, size_t from, size_t count)
{
    __m256i best = _mm256_setzero_si256();
    __m128i half;

    for (; from < count; from += SCAN_LANES)
        best = _mm256_max_epu16(best, load(hints + from));
    half = _mm_max_epu16(_mm256_castsi256_si128(best), _mm256_extracti128_si256(best, 1));
    /* There is an instruction for the least of eight, so take that of the complements. */
    return (uint16_t)~_mm_cvtsi128_si32(_mm_minpos_epu16(_mm_xor_si128(half, _mm_set1_epi16(-1))));
}

const struct scanner *scanner_best(void)
{
    static const struct scanner avx2 = {avx2_find, avx2_max};

    __builtin_cpu_init(); /* malloc() can come before constructors */
    return __builtin_cpu_supports("avx2") ? &avx2 : &scanner_portable;
}
#endif
