/*
 * Copies and comparisons of 4 to 256 bytes, where a call or a loop would cost more than the work.
 * Each is two pieces of `width` bytes, one from either end, which may overlap. `width` is a
 * constant from SMALL_CALL(), so a caller branches on the size once however often it copies.
 */
#ifndef PCPU_BASE_SMALL_H
#define PCPU_BASE_SMALL_H

#include "base/base.h"

/* Calls function(..., width) with width <= bytes <= 2 * width. */
#define SMALL_CALL(bytes, function, ...)                           \
    ((bytes) <= 32 ? ((bytes) >= 16  ? function(__VA_ARGS__, 16)   \
                      : (bytes) >= 8 ? function(__VA_ARGS__, 8)    \
                                     : function(__VA_ARGS__, 4))   \
                   : ((bytes) <= 64    ? function(__VA_ARGS__, 32) \
                      : (bytes) <= 128 ? function(__VA_ARGS__, 64) \
                                       : function(__VA_ARGS__, 128)))

typedef uint32_t small4 __attribute__((aligned(1), may_alias));
typedef uint64_t small8 __attribute__((aligned(1), may_alias));
typedef uint64_t small16 __attribute__((vector_size(16), aligned(1), may_alias));

#define SMALL_AT(type, memory, at) (*(type *)((char *)(memory) + (at)))
#define SMALL_SOURCE(type, at) (zeros ? (type){0} : SMALL_AT(type, from, at))
#define SMALL_COPY(type, at) (SMALL_AT(type, to, at) = SMALL_SOURCE(type, at))
#define SMALL_DIFFER(type, at) (SMALL_AT(type, to, at) ^ SMALL_SOURCE(type, at))

/*
 * The address of the second piece. The empty asm hides the sum from the compiler, which would
 * otherwise keep a register for each offset. The arithmetic is on integers: `memory` may be NULL.
 */
ALWAYS_INLINE void *small_tail(const void *memory, size_t bytes, size_t width)
{
    uintptr_t end = (uintptr_t)memory + bytes;

    __asm__("" : "+r"(end));
    return (void *)(end - width);
}

ALWAYS_INLINE void small_copy_piece(void *to, const void *from, bool zeros, size_t width)
{
    if (width == 4)
        SMALL_COPY(small4, 0);
    if (width == 8)
        SMALL_COPY(small8, 0);
#pragma GCC unroll 8
    for (size_t at = 0; at + 16 <= width; at += 16)
        SMALL_COPY(small16, at);
}

ALWAYS_INLINE uint64_t small_piece_differs(const void *to, const void *from, bool zeros,
                                           size_t width)
{
    small16 differ = {0, 0};

    if (width < 16)
        return width == 4 ? SMALL_DIFFER(small4, 0) : SMALL_DIFFER(small8, 0);
#pragma GCC unroll 8
    for (size_t at = 0; at < width; at += 16)
        differ |= SMALL_DIFFER(small16, at);
#if defined(__SSE2__)
    typedef char bytes16 __attribute__((vector_size(16)));

    return __builtin_ia32_pmovmskb128((bytes16)((bytes16)differ == (bytes16){0})) ^ 0xffff;
#else
    return differ[0] | differ[1];
#endif
}

/* In these two, a NULL `from` stands for zeros. */
ALWAYS_INLINE void small_copy(void *to, const void *from, size_t bytes, size_t width)
{
    small_copy_piece(to, from, !from, width);
    small_copy_piece(small_tail(to, bytes, width), small_tail(from, bytes, width), !from, width);
}

ALWAYS_INLINE bool small_equal(const void *to, const void *from, size_t bytes, size_t width)
{
    return !(small_piece_differs(to, from, !from, width) |
             small_piece_differs(small_tail(to, bytes, width), small_tail(from, bytes, width),
                                 !from, width));
}

#endif
