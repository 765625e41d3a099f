/*
 * librseq's mempool interface, served by pcpu: `pkg-config pcpu-rseq-compat`.
 *
 * A pool hands out items of one power-of-two size. An item of a per-CPU pool has a copy for each
 * CPU, reached through rseq_percpu_ptr(); an item of a global pool is ordinary memory. A set picks
 * among pools by size.
 *
 * Failure is NULL or -1 with errno. Every call is thread-safe, except on an attribute or on
 * something that is being destroyed. Only rseq_percpu_ptr() is async-signal-safe.
 */
#ifndef PCPU_RSEQ_MEMPOOL_H
#define PCPU_RSEQ_MEMPOOL_H

/* The package's flags define these so that librseq's header, if it is found first, is an error. */
#undef rseq_mempool_create
#undef rseq_mempool_destroy

#include <pcpu/object.h>

/* Programs may count on librseq's header to include these. */
#include <sys/mman.h>
#include <sys/types.h>
#if __has_include(<rseq/compiler.h>)
#include <rseq/compiler.h>
#endif

/* The stride of a pool that names none. */
#define RSEQ_MEMPOOL_STRIDE (1U << 16)

/* Marks, for the reader, a pointer that must go through rseq_percpu_ptr(). */
#define __rseq_percpu

/* The symbols have a prefix, so that a program can link to librseq too, in either order. */
#define PCPU_RSEQ_SYMBOL(name) __asm__("pcpu_rseq_mempool_" #name)

PCPU_BEGIN_DECLS

struct rseq_mempool;
struct rseq_mempool_attr;
struct rseq_mempool_set;

enum rseq_mempool_populate_policy {
    RSEQ_MEMPOOL_POPULATE_COW_INIT = 0, /* the default; see PCPU_POPULATE_COW_INIT */
    RSEQ_MEMPOOL_POPULATE_COW_ZERO = 1, /* see PCPU_POPULATE_COW_ZERO */
};

/*
 * Attributes. A new one describes a per-CPU pool for every possible CPU, with no limit. A setter
 * fails only for a NULL `attr`, with EINVAL: rseq_mempool_create() judges the values.
 */
PCPU_API struct rseq_mempool_attr *rseq_mempool_attr_create(void) PCPU_RSEQ_SYMBOL(attr_create);
PCPU_API void rseq_mempool_attr_destroy(struct rseq_mempool_attr *attr)
    PCPU_RSEQ_SYMBOL(attr_destroy);

/* Zero means the default, for `stride` and for `max_nr_cpus`. */
PCPU_API int rseq_mempool_attr_set_percpu(struct rseq_mempool_attr *attr, size_t stride,
                                          int max_nr_cpus) PCPU_RSEQ_SYMBOL(attr_set_percpu);
PCPU_API int rseq_mempool_attr_set_global(struct rseq_mempool_attr *attr, size_t stride)
    PCPU_RSEQ_SYMBOL(attr_set_global);

/* A range holds exactly stride / item size items. Zero means no limit. */
PCPU_API int rseq_mempool_attr_set_max_nr_ranges(struct rseq_mempool_attr *attr,
                                                 unsigned long max_nr_ranges)
    PCPU_RSEQ_SYMBOL(attr_set_max_nr_ranges);

/*
 * `init` is called for each CPU's stride of each new range, with `cpu` -1 in a global pool. A
 * non-zero result fails the call that needed the range, with ENOMEM.
 */
PCPU_API int rseq_mempool_attr_set_init(struct rseq_mempool_attr *attr,
                                        int (*init)(void *priv, void *addr, size_t len, int cpu),
                                        void *priv) PCPU_RSEQ_SYMBOL(attr_set_init);

/* Abort on a double free, a bad pointer, a write after free, or a leak at destroy. */
PCPU_API int rseq_mempool_attr_set_robust(struct rseq_mempool_attr *attr)
    PCPU_RSEQ_SYMBOL(attr_set_robust);

/* Fill freed items with `poison`. Zero means none, or in a robust pool the default. */
PCPU_API int rseq_mempool_attr_set_poison(struct rseq_mempool_attr *attr, uintptr_t poison)
    PCPU_RSEQ_SYMBOL(attr_set_poison);

PCPU_API int rseq_mempool_attr_set_populate_policy(struct rseq_mempool_attr *attr,
                                                   enum rseq_mempool_populate_policy policy)
    PCPU_RSEQ_SYMBOL(attr_set_populate_policy);

/*
 * Makes a pool and its first range. `item_len` is rounded up to a power of two, and to at least a
 * pointer. `name` and `attr` are copied, and may be NULL.
 * Errors: EINVAL (the stride, CPU count or policy, or an item larger than the stride), ENOMEM.
 */
PCPU_API struct rseq_mempool *rseq_mempool_create(const char *name, size_t item_len,
                                                  const struct rseq_mempool_attr *attr)
    PCPU_RSEQ_SYMBOL(create);

/* Frees the pool with all its items. NULL is fine. */
PCPU_API int rseq_mempool_destroy(struct rseq_mempool *pool) PCPU_RSEQ_SYMBOL(destroy);

/* Errors: EINVAL (NULL, or a global pool). */
PCPU_API int rseq_mempool_get_max_nr_cpus(struct rseq_mempool *pool)
    PCPU_RSEQ_SYMBOL(get_max_nr_cpus);

/*
 * An item whose copies are unspecified, zero, or begin with the `len` bytes at `value`.
 * Errors: EINVAL (NULL pool, or `len` is past the item size), ENOMEM.
 */
PCPU_API void __rseq_percpu *rseq_mempool_percpu_malloc(struct rseq_mempool *pool)
    PCPU_RSEQ_SYMBOL(percpu_malloc);
PCPU_API void __rseq_percpu *rseq_mempool_percpu_zmalloc(struct rseq_mempool *pool)
    PCPU_RSEQ_SYMBOL(percpu_zmalloc);
PCPU_API void __rseq_percpu *rseq_mempool_percpu_malloc_init(struct rseq_mempool *pool, void *value,
                                                             size_t len)
    PCPU_RSEQ_SYMBOL(percpu_malloc_init);

/* What the free macros call. An item knows its pool, so `stride` is not used. NULL is fine. */
PCPU_API void librseq_mempool_percpu_free(void __rseq_percpu *ptr, size_t stride)
    PCPU_RSEQ_SYMBOL(percpu_free);

/* An empty set. Errors: ENOMEM. */
PCPU_API struct rseq_mempool_set *rseq_mempool_set_create(void) PCPU_RSEQ_SYMBOL(set_create);

/* Destroys the set and its pools. NULL is fine. */
PCPU_API int rseq_mempool_set_destroy(struct rseq_mempool_set *set) PCPU_RSEQ_SYMBOL(set_destroy);

/* The set takes the pool over. Errors: EINVAL (NULL), EBUSY (it has one of that item size). */
PCPU_API int rseq_mempool_set_add_pool(struct rseq_mempool_set *set, struct rseq_mempool *pool)
    PCPU_RSEQ_SYMBOL(set_add_pool);

/*
 * An item from the smallest pool that fits `len` bytes and has room.
 * Errors: EINVAL (NULL set), ENOMEM (there is no such pool).
 */
PCPU_API void __rseq_percpu *rseq_mempool_set_percpu_malloc(struct rseq_mempool_set *set,
                                                            size_t len)
    PCPU_RSEQ_SYMBOL(set_percpu_malloc);
PCPU_API void __rseq_percpu *rseq_mempool_set_percpu_zmalloc(struct rseq_mempool_set *set,
                                                             size_t len)
    PCPU_RSEQ_SYMBOL(set_percpu_zmalloc);
PCPU_API void __rseq_percpu *rseq_mempool_set_percpu_malloc_init(struct rseq_mempool_set *set,
                                                                 void *value, size_t len)
    PCPU_RSEQ_SYMBOL(set_percpu_malloc_init);

/*
 * For an init callback: moves the resident pages of [addr, addr + len) to the node of `cpu`.
 * `numa_flags` is MPOL_MF_MOVE or MPOL_MF_MOVE_ALL.
 * Errors: EINVAL (no flag, no such CPU), ENOSYS (a kernel without NUMA), those of move_pages().
 */
PCPU_API int rseq_mempool_range_init_numa(void *addr, size_t len, int cpu, int numa_flags)
    PCPU_RSEQ_SYMBOL(range_init_numa);

/* The same allocations, under the names for global pools. */
PCPU_INLINE void *rseq_mempool_malloc(struct rseq_mempool *pool)
{
    return rseq_mempool_percpu_malloc(pool);
}

PCPU_INLINE void *rseq_mempool_zmalloc(struct rseq_mempool *pool)
{
    return rseq_mempool_percpu_zmalloc(pool);
}

PCPU_INLINE void *rseq_mempool_malloc_init(struct rseq_mempool *pool, void *value, size_t len)
{
    return rseq_mempool_percpu_malloc_init(pool, value, len);
}

PCPU_INLINE void *rseq_mempool_set_malloc(struct rseq_mempool_set *set, size_t len)
{
    return rseq_mempool_set_percpu_malloc(set, len);
}

PCPU_INLINE void *rseq_mempool_set_zmalloc(struct rseq_mempool_set *set, size_t len)
{
    return rseq_mempool_set_percpu_zmalloc(set, len);
}

PCPU_INLINE void *rseq_mempool_set_malloc_init(struct rseq_mempool_set *set, void *value,
                                               size_t len)
{
    return rseq_mempool_set_percpu_malloc_init(set, value, len);
}

PCPU_END_DECLS

/* Each macro below takes the pool's stride as an optional last argument. */
#define PCPU_RSEQ_PTR(ptr, cpu, stride, ...)                                          \
    PCPU_CAST(__typeof__(*(ptr)) *,                                                   \
              pcpu_abi_ptr_stride(PCPU_CAST(const void *, PCPU_CAST(uintptr_t, ptr)), \
                                  PCPU_CAST(int, cpu), (stride)))
#define PCPU_RSEQ_FREE(ptr, stride, ...) \
    librseq_mempool_percpu_free(PCPU_CAST(void *, ptr), (stride))

/*
 * rseq_percpu_ptr(ptr, cpu): the copy that belongs to `cpu`, which becomes active. Code that works
 * out a copy's address for itself must call pcpu_activate() first.
 */
#define rseq_percpu_ptr(...) PCPU_RSEQ_PTR(__VA_ARGS__, RSEQ_MEMPOOL_STRIDE, 0)

/* rseq_mempool_percpu_free(ptr) and rseq_mempool_free(ptr): free an item of any pool. */
#define rseq_mempool_percpu_free(...) PCPU_RSEQ_FREE(__VA_ARGS__, RSEQ_MEMPOOL_STRIDE, 0)
#define rseq_mempool_free(...) rseq_mempool_percpu_free(__VA_ARGS__)

#endif
