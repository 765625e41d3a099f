#include "split/split.h"

#include "cpu/active.h"
#include "ops/local.h"
#include "os/sync.h"

#include <pcpu/heap.h>

void *split_create(void)
{
    struct pcpu_counter *counter = pcpu_counter_create();
    struct split_count *count =
        counter ? pcpu_heap_alloc_aligned(NULL, CACHE_LINE, CACHE_LINE) : NULL;

    if (!count) {
        pcpu_counter_destroy(counter);
        return fail_null(ENOMEM);
    }
    __builtin_memset(count, 0, CACHE_LINE);
    count->counter = counter;
    return count;
}

void split_destroy(struct split_count *count)
{
    pcpu_counter_destroy(count->counter);
    pcpu_heap_free(count);
}

static uint64_t *copy_of(const struct split_count *count, unsigned id)
{
    return pcpu_abi_copy(count->counter, id, range_of(count->counter)->abi.stride);
}

static bool add_by_sequence(struct split_count *count, uint64_t n)
{
    /* This stores nothing. It enters the caller's id in the table that split_try_add() reads. */
    if (!(split_load(count) & SPLIT_CLOSED))
        pcpu_abi_counter_add_slow(count->counter, 0);
    for (uint64_t shared; !((shared = split_load(count)) & SPLIT_CLOSED);) {
        struct local local = local_of(count->counter);
        uint64_t seen = load_relaxed((uint64_t *)local.copy);

        if (local_store_if(local, local.copy, (int64_t)seen, (int64_t)(seen + n), &count->shared,
                           (int64_t)shared))
            return true;
    }
    return false;
}

/*
 * The copy is activated before the shared word is read. So either split_settle() finds the copy,
 * or this finds the count closed.
 */
static bool add_by_atomic(struct split_count *count, uint64_t n)
{
    uint64_t *copy = pcpu_abi_ptr(count->counter, (int)cpu_recent());
    uint64_t seen = load_relaxed(copy);

    if (split_load(count) & SPLIT_CLOSED)
        return false;
    while (!(seen & SPLIT_CLOSED))
        if (__atomic_compare_exchange_n(copy, &seen, seen + n, true, __ATOMIC_SEQ_CST,
                                        __ATOMIC_RELAXED))
            return true;
    return false;
}

bool split_add(struct split_count *count, uint64_t n)
{
    return cpu_config.rseq_arrays ? add_by_sequence(count, n) : add_by_atomic(count, n);
}

void split_settle(struct split_count *count)
{
    const struct range *range = range_of(count->counter);
    int saved = errno;

    cpu_fence_after_atomic();
    if (!cpu_config.rseq_arrays) {
        range_for_each_active(id, range)
            __atomic_fetch_or(copy_of(count, id), SPLIT_CLOSED, __ATOMIC_SEQ_CST);
    } else if (!os_fence()) {
        if (!os_await_grace_period())
            report_fault(NULL, "both membarrier and the clock are refused (set PCPU_RSEQ=0)",
                         count);
        cpu_fence();
    }
    errno = saved;
}

void split_unsettle(struct split_count *count)
{
    const struct range *range = range_of(count->counter);

    if (cpu_config.rseq_arrays)
        return;
    range_for_each_active(id, range)
        __atomic_fetch_and(copy_of(count, id), ~SPLIT_CLOSED, __ATOMIC_SEQ_CST);
}

int32_t split_total(const struct split_count *count, uint64_t shared)
{
    const struct range *range = range_of(count->counter);
    uint64_t total = shared / SPLIT_ONE;

    range_for_each_active(id, range)
        total += __atomic_load_n(copy_of(count, id), __ATOMIC_ACQUIRE) / SPLIT_ONE;
    return (int32_t)(uint32_t)total;
}
