/* Pools: separate sets of per-CPU objects, each with its own stride, CPU count and limit. */
#ifndef PCPU_POOL_H
#define PCPU_POOL_H

#include <pcpu/hooks.h>
#include <pcpu/internal/abi.h>

/* The longest name of a pool, cache or heap, in bytes. */
#define PCPU_MAX_NAME 255

PCPU_BEGIN_DECLS

struct pcpu_pool;

/* Where the initial value of an object comes from. */
enum pcpu_populate {
    PCPU_POPULATE_AUTO,     /* COW_ZERO for zeroed objects, COW_INIT for the others */
    PCPU_POPULATE_COW_ZERO, /* one mapping a range; a non-zero value is written for every CPU */
    PCPU_POPULATE_COW_INIT, /* one mapping a CPU; values are shared until a CPU writes to them */
};

/* Which copy is the caller's, for pcpu_this_ptr(), the operations and the stacks. */
enum pcpu_index {
    PCPU_INDEX_CPU, /* that of pcpu_this_cpu() */
    PCPU_INDEX_CID, /* that of pcpu_this_cid(); the pool has its own set of active ids */
    /*
     * None, so those calls abort. The program numbers the copies from 0 to `nr_cpus` - 1 and names
     * them to pcpu_ptr(). The pool has its own set of active ids.
     */
    PCPU_INDEX_USER,
};

/* Zero means the default in every field. */
struct pcpu_pool_attr {
    const char *name;  /* copied; shown in dumps and reports */
    int nr_cpus;       /* 1 to PCPU_MAX_CPUS; default pcpu_nr_cpus(); 1 makes a global pool */
    size_t stride;     /* a power of two from a page to PCPU_MAX_STRIDE; default 2 MiB */
    size_t max_ranges; /* a range is one stride for each CPU; default no limit */
    enum pcpu_populate populate;
    bool robust;        /* abort on misuse; also set by PCPU_ROBUST=1 */
    bool no_guard_page; /* use the last page of a stride of 16 pages or more, too */
    bool numa;          /* prefer each CPU's node for its stride; excludes COW_INIT */
    uint64_t poison;    /* fills freed objects; default none, or a fixed pattern if robust */
    /* Empty pages kept for reuse, in bytes of one stride. SIZE_MAX keeps all until a trim. */
    size_t reserve_bytes;
    /*
     * Called for each CPU of each new range, before any object is placed there. A non-zero result
     * fails the allocation, with the errno that the callback set or else ENOMEM. Objects still
     * start with their own initial value. It follows the rules for hooks in <pcpu/hooks.h>.
     */
    int (*init)(void *context, void *stride, size_t bytes, int cpu);
    void *init_context;
    struct pcpu_hooks hooks; /* excludes COW_INIT */
    /* CID and USER exclude `numa` and hooks. CID also excludes `nr_cpus` below pcpu_nr_cpus(). */
    enum pcpu_index index;
    /*
     * Objects made before a fork are the same memory in parent and child. Only the process that
     * created the pool allocates and frees, and its free ends the object for all. In any other,
     * allocation and pcpu_pool_check() fail with EPERM, a free or trim does nothing, and
     * pcpu_pool_destroy() only unmaps. Excludes COW_INIT, CID, USER and hooks. Keep no stack there.
     */
    bool shared;
    uint8_t reserved[123]; /* must be zero: room for later fields */
};

/* `attr` may be NULL. Maps no range yet. Errors: EINVAL (a bad field), ENOMEM. */
PCPU_API struct pcpu_pool *pcpu_pool_create(const struct pcpu_pool_attr *attr);

/*
 * Frees the pool with all its objects; a robust pool aborts if any is live. No other thread may be
 * using it. Errors: EINVAL (NULL: the default pool stays).
 */
PCPU_API int pcpu_pool_destroy(struct pcpu_pool *pool);

/* As pcpu_alloc() and pcpu_alloc_init(). */
PCPU_FAST_API void *pcpu_pool_alloc(struct pcpu_pool *pool, size_t size, size_t align);
PCPU_FAST_API void *pcpu_pool_alloc_init(struct pcpu_pool *pool, size_t size, size_t align,
                                         const void *value);

/*
 * Allocates `count` objects, or none. They start as `value`, or zeroed if that is NULL. Returns
 * `count`, or 0 with the errors of pcpu_alloc().
 */
PCPU_API size_t pcpu_pool_alloc_bulk(struct pcpu_pool *pool, size_t size, size_t align,
                                     const void *value, void **ptrs, size_t count);

/*
 * Drains the per-CPU arrays and gives every empty page back to the OS. Returns the bytes given up,
 * counted once for each active CPU: an upper bound, since a CPU may not have touched them all.
 * NULL trims the counters' pool as well as the default one.
 */
PCPU_API size_t pcpu_pool_trim(struct pcpu_pool *pool);

/*
 * Checks every invariant of the pool; in a robust pool, freed memory too, aborting on a write after
 * free. Returns 0, or -1 with EUCLEAN, or with EPERM in a shared pool of another process.
 */
PCPU_API int pcpu_pool_check(struct pcpu_pool *pool);

PCPU_END_DECLS

#endif
