/*
 * What the inline functions share with the library. Programs do not use these names, but they
 * compile them in, so the layouts and values here never change.
 */
#ifndef PCPU_INTERNAL_ABI_H
#define PCPU_INTERNAL_ABI_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
#define PCPU_BEGIN_DECLS extern "C" {
#define PCPU_END_DECLS }
#else
#define PCPU_BEGIN_DECLS
#define PCPU_END_DECLS
#endif

/* A C cast. C++ gets the functional notation, which means the same and draws no warning. */
#ifdef __cplusplus
#define PCPU_CAST(type, value) (__typeof__(type)(value))
#else
#define PCPU_CAST(type, value) ((type)(value))
#endif

#define PCPU_API __attribute__((visibility("default")))
#ifdef __has_attribute
#if __has_attribute(noplt)
#define PCPU_FAST_API PCPU_API __attribute__((noplt)) /* spares a short call one jump */
#endif
#endif
#ifndef PCPU_FAST_API
#define PCPU_FAST_API PCPU_API
#endif

/*
 * With PCPU_ABI_EXTERN_INLINE, a C file gets inline definitions of external functions. A call is
 * still inlined, but a function's address is that of the library's export of the same name.
 */
#ifdef PCPU_ABI_EXTERN_INLINE
#define PCPU_INLINE PCPU_API inline __attribute__((always_inline))
#else
#define PCPU_INLINE static inline __attribute__((always_inline, unused))
#endif

#define PCPU_LIKELY(condition) __builtin_expect(!!(condition), 1)

#if defined(__SANITIZE_ADDRESS__)
#define PCPU_ABI_ASAN
#elif defined(__has_feature)
#if __has_feature(address_sanitizer)
#define PCPU_ABI_ASAN
#endif
#endif

#define PCPU_MAX_CPUS 8192
#define PCPU_MAX_STRIDE (PCPU_CAST(size_t, 16) << 20)
#define PCPU_DEFAULT_STRIDE (PCPU_CAST(size_t, 2) << 20)

PCPU_BEGIN_DECLS

enum {
    PCPU_ABI_INACTIVE,
    PCPU_ABI_ACTIVE,      /* operations use atomics */
    PCPU_ABI_ACTIVE_RSEQ, /* operations use restartable sequences */
};

struct pcpu_abi {
    /* Offsets from the thread pointer into the thread's rseq area. Zero without rseq. */
    ptrdiff_t cs_offset;          /* rseq_cs */
    ptrdiff_t cpu_offset;         /* cpu_id */
    ptrdiff_t cid_offset;         /* mm_cid where the kernel has it, else cpu_id */
    uint8_t marks[PCPU_MAX_CPUS]; /* The process's active CPUs. */
};

/*
 * The last bytes of a range's header, just below its aligned base. New fields go in front.
 *
 * An *id* is the number of a copy: a CPU number or a concurrency id, as the pool's index says. A
 * range may have more copies than `id_limit`: a robust pool has 0 there, so that the library sees
 * every pointer.
 */
struct pcpu_abi_range {
    const uint8_t *marks;    /* For each id, whether it is active in this pool. */
    uint32_t id_limit;       /* For this id and those above it, inline code calls the library. */
    uint32_t rseq_cpu_limit; /* `id_limit` if the index is the CPU and rseq is in use, else 0. */
    uint32_t stride;
    uint32_t cpu_limit; /* `id_limit` for the inline code of release 0.1, which reads no index. */
};

PCPU_API extern struct pcpu_abi pcpu_abi;

/*
 * For each of PCPU_MAX_CPUS ids, how far its copy of any counter lies from the counter, in words,
 * plus one. An entry is 0 while inline code has to call the library for that id. That is so until
 * the id is active, and for good in robust mode or without rseq.
 */
PCPU_API extern const uint32_t *const pcpu_abi_counter_copies;

/* Activates `cpu` for an access to `ptr`. Aborts if there is no such CPU, or `ptr` is a copy. */
PCPU_API __attribute__((cold)) void pcpu_abi_activate(const void *ptr, int cpu);

#ifdef PCPU_ABI_ASAN
int __asan_address_is_poisoned(const volatile void *address);
#endif

/* AddressSanitizer sees no sequence, nor a new CPU's copy, so it is shown CPU 0's copy. */
PCPU_INLINE void pcpu_abi_expect_live(const void *ptr)
{
#ifdef PCPU_ABI_ASAN
    if (__asan_address_is_poisoned(ptr))
        (void)*PCPU_CAST(const volatile char *, ptr);
#endif
    (void)ptr;
}

PCPU_INLINE const struct pcpu_abi_range *pcpu_abi_range_of(const void *ptr)
{
    const struct pcpu_abi_range *base = PCPU_CAST(
        const struct pcpu_abi_range *, PCPU_CAST(uintptr_t, ptr) & ~(PCPU_MAX_STRIDE - 1));

    __asm__("" : "+r"(base)); /* GCC then folds the step down into each load. */
    return base - 1;
}

/* Through an integer, so that the compiler does not take the copy for part of CPU 0's object. */
PCPU_INLINE void *pcpu_abi_copy(const void *ptr, uint32_t cpu, size_t stride)
{
    return PCPU_CAST(void *, PCPU_CAST(uintptr_t, ptr) + cpu * stride);
}

PCPU_INLINE unsigned pcpu_abi_mark(uint32_t cpu)
{
    return __atomic_load_n(&pcpu_abi.marks[cpu], __ATOMIC_ACQUIRE);
}

/* `id` is below the range's `id_limit`. */
PCPU_INLINE unsigned pcpu_abi_range_mark(const struct pcpu_abi_range *range, uint32_t id)
{
    return __atomic_load_n(&range->marks[id], __ATOMIC_ACQUIRE);
}

PCPU_END_DECLS

#endif
