/*
 * How the library's operations reach the copies of a live object.
 *
 * Inline code calls the library for any id at or above the range's `abi.id_limit`, so the code
 * here and its callers never go back to an inline attempt: they enter the sequences themselves.
 */
#ifndef PCPU_OPS_LOCAL_H
#define PCPU_OPS_LOCAL_H

#include "cpu/cpu.h"
#include "os/report.h"
#include "pool/pool.h"

#include <pcpu/internal/rseq.h>
#include <pcpu/object.h>

/* The range of `ptr`, found without trusting `ptr`. Aborts unless it lies in CPU 0's stride. */
struct range *object_validate(const void *ptr);

/* The pool's backend, or NULL. It is found from a cache line that a sum needs anyway. */
static inline const struct pool_backend *range_backend(const struct range *range)
{
    return unlikely(range->active->source) ? pool_of(range)->backend : NULL;
}

/*
 * The range of an object that the program has named. A robust pool validates the pointer, and one
 * with a backend learns of the CPUs that other processes have activated.
 */
static inline struct range *object_range(const void *ptr)
{
    struct range *range =
        likely(range_of(ptr)->abi.id_limit) ? range_of(ptr) : object_validate(ptr);

    if (range_backend(range))
        cpu_refresh(range->active, range->nr_cpus);
    return range;
}

/* Whether a sum should take a CPU's copy as 0, and not read it. `backend` is the range's. */
ALWAYS_INLINE bool copy_is_hole(const struct pool_backend *backend, const void *ptr, unsigned cpu)
{
    return unlikely(backend) && backend->is_hole(ptr, cpu);
}

/* Whether the pool has its own active ids: concurrency ids, or those of PCPU_INDEX_USER. */
static inline bool range_has_own_ids(const struct range *range)
{
    return range->abi.marks != pcpu_abi.marks;
}

__attribute__((noreturn, cold)) void report_no_local_copy(const void *ptr);

/* As object_range(), for a call that needs the caller's copy. Aborts if the pool has none. */
static inline struct range *local_range(const void *ptr)
{
    struct range *range = object_range(ptr);

    if (unlikely(cpu_set_has_user_ids(range->active)))
        report_no_local_copy(ptr);
    return range;
}

/*
 * The number of active copies, which never falls. The count may stop once it has reached `most`.
 * The lowest ids are the usual ones, and a run of those is counted in one step.
 */
static inline unsigned range_count_active(const struct range *range, unsigned most)
{
    unsigned count = (unsigned)clamp_size(cpu_first_inactive(range->active), 1, range->nr_cpus);

    for (unsigned cpu = cpu_next_active(range->active, count - 1);
         cpu < range->nr_cpus && count < most; cpu = cpu_next_active(range->active, cpu))
        count += cpu_is_active(range->active, cpu);
    return count;
}

/* The copy that was the caller's a moment ago. */
struct local {
    void *copy;
    uint32_t id;
    ptrdiff_t field; /* Where the thread's rseq area has that kind of id. */
};

/* Activates the copy. A process with rseq must then use a sequence on it, never an atomic. */
static inline struct local local_of(const void *ptr)
{
    bool by_cid = range_has_own_ids(local_range(ptr));
    unsigned id;

    if (unlikely(cpu_thread_left_rseq()))
        report_fault(NULL, "operation by a thread without rseq (set PCPU_RSEQ=0)", ptr);
    id = by_cid ? cpu_current_cid() : cpu_current();
    return (struct local){pcpu_abi_ptr(ptr, (int)id), id,
                          by_cid ? cpu_config.cid_offset : pcpu_abi.cpu_offset};
}

/* Activates `id`, which is the caller's. Aborts as local_range() does. */
__attribute__((cold)) void local_activate(const void *ptr, unsigned id);

/* In a process without rseq, the copy of the caller's `id`, which becomes active. */
ALWAYS_INLINE void *local_atomic_copy(const void *ptr, unsigned id)
{
    const struct pcpu_abi_range *range = pcpu_abi_range_of(ptr);

    pcpu_abi_expect_live(ptr);
    if (unlikely(id >= range->id_limit || pcpu_abi_range_mark(range, id) != PCPU_ABI_ACTIVE))
        local_activate(ptr, id);
    return pcpu_abi_copy(ptr, id, range->stride);
}

ALWAYS_INLINE void add_atomically(int64_t *ptr, unsigned id, int64_t n)
{
    add_relaxed((int64_t *)local_atomic_copy(ptr, id), n);
}

/* pcpu_rseq_store_if(), which commits only if the copy is still the caller's. */
static inline bool local_store_if(struct local local, void *word, int64_t expected, int64_t desired,
                                  const void *guard, int64_t guarded)
{
    return pcpu_rseq_leave(
        pcpu_rseq_store_if(local.field, local.id, word, expected, desired, guard, guarded));
}

typedef uint64_t word_pair __attribute__((vector_size(16), may_alias));

/*
 * Reads two words, aligned to 16 bytes, by one instruction, while other threads may change them.
 * Neither is torn. The whole load is atomic on x86-64 with AVX, where a wider one need not be, and
 * on AArch64 with LSE2. ThreadSanitizer would take it for a race, and so is not shown it.
 */
__attribute__((no_sanitize("thread"))) static inline word_pair pair_load(const uint64_t *words)
{
    return *(const volatile word_pair *)words;
}

#endif
