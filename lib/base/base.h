/* Compiler hints and arithmetic that every layer uses. */
#ifndef PCPU_BASE_BASE_H
#define PCPU_BASE_BASE_H

#include <errno.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

_Static_assert(sizeof(void *) == 8, "pcpu needs a 64-bit address space");

/*
 * A program may wrap memset() and its kin and allocate in the wrapper, and a compiler may call them
 * from any code, such as code that holds a lock. So the assembler sends those calls to bytes.c. A
 * file that handles long objects, and only with no lock held, defines USES_LIBC_MEMORY_FUNCTIONS.
 */
#if defined(PCPU_OWN_MEMORY_FUNCTIONS) && !defined(USES_LIBC_MEMORY_FUNCTIONS)
__asm__(".set memset, own_memset\n"
        ".set memcpy, own_memmove\n"
        ".set memmove, own_memmove\n"
        ".set memcmp, own_memcmp\n"
        ".set bcmp, own_memcmp\n");
#endif

#define likely(condition) __builtin_expect(!!(condition), 1)
#define unlikely(condition) __builtin_expect(!!(condition), 0)
#define ALWAYS_INLINE static inline __attribute__((always_inline))
#define NOINLINE __attribute__((noinline))
#define HIDDEN __attribute__((visibility("hidden")))

/*
 * glibc's other TLS models may call malloc(). musl's never do, and musl cannot dlopen() a library
 * that uses initial-exec.
 */
#ifdef __GLIBC__
#define THREAD_LOCAL __thread __attribute__((tls_model("initial-exec")))
#else
#define THREAD_LOCAL __thread
#endif

/*
 * Assertions, which run in debug and sanitizer builds. PCPU_DEBUG is 1 there and 0 elsewhere, so a
 * condition is compiled either way. They check the library; robust mode checks the program.
 */
#ifndef PCPU_DEBUG
#define PCPU_DEBUG 0
#endif

/* Prints the condition and its place, and aborts. It is defined in os/report.c. */
__attribute__((noreturn, cold)) void debug_fail(const char *condition, const char *file, int line);

#define debug_assert(condition) \
    (PCPU_DEBUG && !(condition) ? debug_fail(#condition, __FILE__, __LINE__) : (void)0)

#define CACHE_LINE 64
#define KIB ((size_t)1 << 10)
#define MIB ((size_t)1 << 20)

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))
#define container_of(ptr, type, member) ((type *)(void *)((char *)(ptr)-offsetof(type, member)))

/* For words that another thread may read or write at the same time. They order nothing. */
#define load_relaxed(ptr) __atomic_load_n((ptr), __ATOMIC_RELAXED)
#define store_relaxed(ptr, value) __atomic_store_n((ptr), (value), __ATOMIC_RELAXED)
#define add_relaxed(ptr, n) __atomic_add_fetch((ptr), (n), __ATOMIC_RELAXED)

static inline size_t min_size(size_t a, size_t b)
{
    return a < b ? a : b;
}

static inline size_t max_size(size_t a, size_t b)
{
    return a > b ? a : b;
}

static inline size_t clamp_size(size_t value, size_t low, size_t high)
{
    return min_size(max_size(value, low), high);
}

static inline bool is_power_of_two(size_t value)
{
    return value && !(value & (value - 1));
}

/* `align` is a power of two. */
static inline size_t align_up(size_t value, size_t align)
{
    return (value + align - 1) & ~(align - 1);
}

static inline size_t divide_up(size_t value, size_t by)
{
    return (value + by - 1) / by;
}

/* The index of the lowest and of the highest set bit. `word` is not zero. */
static inline unsigned low_bit(uint64_t word)
{
    return (unsigned)__builtin_ctzll(word);
}

static inline unsigned high_bit(uint64_t word)
{
    return 63 - (unsigned)__builtin_clzll(word);
}

/* The largest power of two, up to 16, that divides `bytes`. */
static inline size_t natural_align(size_t bytes)
{
    return (bytes | 16) & -(bytes | 16);
}

/* One step of a multiplicative hash. Only the high bits of the result are well mixed. */
static inline uint64_t hash_mix(uint64_t hash, uint64_t word)
{
    return ((hash << 29 | hash >> 35) ^ word) * 0x9e3779b97f4a7c15;
}

/* These set errno, and give the result of a failed public call. */
static inline void *fail_null(int error)
{
    errno = error;
    return NULL;
}

static inline int fail_status(int error)
{
    errno = error;
    return -1;
}

#endif
