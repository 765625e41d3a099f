/* The test for zeros. A reset of a large object spends most of its time here. */
#include "base/bytes.h"

typedef uint64_t vector __attribute__((vector_size(32), aligned(1), may_alias));

#define BLOCK_VECTORS 8
#define BLOCK_BYTES (BLOCK_VECTORS * sizeof(vector))

/* This needs one load for each vector, where comparing memory with itself needs two. */
ALWAYS_INLINE bool blocks_are_zero(const char *memory, size_t bytes)
{
    for (size_t at = 0; at < bytes; at += BLOCK_BYTES) {
        const vector *block = (const vector *)(memory + min_size(at, bytes - BLOCK_BYTES));
        vector any = {0};

#pragma GCC unroll 8
        for (size_t i = 0; i < BLOCK_VECTORS; i++)
            any |= block[i];
        if (any[0] | any[1] | any[2] | any[3])
            return false;
    }
    return true;
}

#if defined(__x86_64__)
__attribute__((target("avx2"))) static bool blocks_are_zero_avx2(const char *memory, size_t bytes)
{
    return blocks_are_zero(memory, bytes);
}
#endif

bool is_zero(const void *memory, size_t bytes)
{
    const char *first = memory;

    if (bytes < BLOCK_BYTES)
        return !bytes || (!*first && !__builtin_memcmp(first, first + 1, bytes - 1));
#if defined(__x86_64__)
    if (__builtin_cpu_supports("avx2")) /* It is false until the constructors have run. */
        return blocks_are_zero_avx2(first, bytes);
#endif
    return blocks_are_zero(first, bytes);
}
