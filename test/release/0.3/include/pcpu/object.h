/*
 * Per-CPU objects. An object has one copy for each CPU of its pool, at `ptr + cpu * stride`; the
 * pointer that names it is the address of CPU 0's copy.
 *
 * In a pool with PCPU_INDEX_CID the copies belong to concurrency ids, and with PCPU_INDEX_USER to
 * the program's own ids. Read "id" for "CPU" there.
 *
 * The accessors are async-signal-safe and take any pointer into a live object. They abort if the
 * object's pool has no such CPU. A robust pool also aborts if any call gets another CPU's copy in
 * place of the object.
 */
#ifndef PCPU_OBJECT_H
#define PCPU_OBJECT_H

#include <pcpu/cpu.h>
#include <pcpu/internal/new.h>

PCPU_BEGIN_DECLS

/*
 * Allocates from the default pool an object that is zero on every CPU. `align` is a power of two up
 * to a page, or 0 for the largest one, up to 16, that divides the rounded size.
 * Errors: EINVAL (size 0, bad align), E2BIG (no stride can hold it), ENOMEM.
 */
PCPU_FAST_API void *pcpu_alloc(size_t size, size_t align);

/* As pcpu_alloc(), but every copy starts as the `size` bytes at `value`. EINVAL if that is NULL. */
PCPU_FAST_API void *pcpu_alloc_init(size_t size, size_t align, const void *value);

/* Frees an object of any pool. Does nothing for NULL. Keeps errno. */
PCPU_FAST_API void pcpu_free(void *ptr);

/* pcpu_free() for each of `count` pointers, which may be of different pools and sizes. */
PCPU_API void pcpu_free_bulk(void **ptrs, size_t count);

/* The size of a live object, rounded up to 4; 0 for NULL. */
PCPU_API size_t pcpu_size(const void *ptr);

/*
 * 1 if `cpu` now has a private copy of the page that `ptr` is on, else 0. Asks the kernel; where it
 * cannot tell, an active CPU is taken to have one. Errors: EINVAL (NULL, or no such CPU).
 */
PCPU_API int pcpu_populated(const void *ptr, int cpu);

/* The lowest CPU of the object's pool above `cpu`, active or not, or -1. Async-signal-safe. */
PCPU_API int pcpu_next_possible(const void *ptr, int cpu);

/* The functions behind the macros below. */
PCPU_API const void *pcpu_abi_peek(const void *ptr, int cpu);
PCPU_API int pcpu_abi_next_active(const void *ptr, int cpu);
PCPU_API int pcpu_abi_this_id(const void *ptr);

PCPU_INLINE void *pcpu_abi_ptr(const void *ptr, int cpu)
{
    const struct pcpu_abi_range *range = pcpu_abi_range_of(ptr);
    uint32_t id = PCPU_CAST(uint32_t, cpu);

    pcpu_abi_expect_live(ptr);
    if (!PCPU_LIKELY(id < range->id_limit && pcpu_abi_range_mark(range, id)))
        pcpu_abi_activate(ptr, cpu);
    return pcpu_abi_copy(ptr, id, range->stride);
}

PCPU_INLINE void *pcpu_abi_this_ptr(const void *ptr)
{
    return pcpu_abi_ptr(ptr, pcpu_abi_this_id(ptr));
}

PCPU_INLINE void *pcpu_abi_ptr_stride(const void *ptr, int cpu, size_t stride)
{
    uint32_t id = PCPU_CAST(uint32_t, cpu);

    if (!PCPU_LIKELY(id < PCPU_MAX_CPUS && pcpu_abi_mark(id)))
        pcpu_activate(cpu);
    return pcpu_abi_copy(ptr, id, stride);
}

PCPU_END_DECLS

/*
 * pcpu_new(T): a zeroed T in the default pool. In C++ it does not compile if T needs a constructor
 * or a destructor to run; <pcpu/pcpu.hpp> serves those types.
 */
#define pcpu_new(...)                       \
    PCPU_ABI_NEW(__typeof__(__VA_ARGS__) *, \
                 pcpu_alloc(sizeof(__VA_ARGS__), __alignof__(__VA_ARGS__)))

/* The pointer type of `ptr`, which may be an array member of an object. */
#ifdef __cplusplus
#define PCPU_POINTER_TYPE(ptr) __typeof__(+(ptr))
#else
#define PCPU_POINTER_TYPE(ptr) __typeof__(1 ? (ptr) : 0)
#endif

/* The copy that belongs to `cpu`, which becomes active. */
#define pcpu_ptr(ptr, cpu) PCPU_CAST(PCPU_POINTER_TYPE(ptr), pcpu_abi_ptr((ptr), (cpu)))

/*
 * As pcpu_ptr(), without a look at the pool: the caller vouches for `stride`, for `cpu`, and that
 * the pool is indexed by CPU.
 */
#define pcpu_ptr_stride(ptr, cpu, stride) \
    PCPU_CAST(PCPU_POINTER_TYPE(ptr), pcpu_abi_ptr_stride((ptr), (cpu), (stride)))

/*
 * The calling CPU's copy. The thread may move at any time, so other threads may share the copy.
 * Aborts in a pool with PCPU_INDEX_USER.
 */
#define pcpu_this_ptr(ptr) PCPU_CAST(PCPU_POINTER_TYPE(ptr), pcpu_abi_this_ptr(ptr))

/*
 * The value of `cpu`'s copy, read-only. Activates nothing: for an inactive CPU the result may point
 * at a shared initial value, and will not follow later writes.
 */
#define pcpu_peek(ptr, cpu) PCPU_CAST(const __typeof__(*(ptr)) *, pcpu_abi_peek((ptr), (cpu)))

/*
 * Declares `int cpu` and runs over the active CPUs of ptr's pool, in rising order. It cannot
 * initialise an object, since more CPUs may become active later: use pcpu_for_each_possible().
 */
/* NOLINTBEGIN(bugprone-macro-parentheses): it declares `cpu` */
#define pcpu_for_each_active(ptr, cpu) \
    for (int cpu = 0; (cpu) >= 0; (cpu) = pcpu_abi_next_active((ptr), (cpu)))

/*
 * The same over every CPU of the pool, for copies that have to start different. The loop activates
 * nothing, but each pcpu_ptr() in it does. If all start the same, pcpu_alloc_init() costs less.
 */
#define pcpu_for_each_possible(ptr, cpu) \
    for (int cpu = 0; (cpu) >= 0; (cpu) = pcpu_next_possible((ptr), (cpu)))
/* NOLINTEND(bugprone-macro-parentheses) */

#endif
