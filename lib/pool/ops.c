/* Operations on a word, after the inline attempt: activation, retries, and the atomic fallback. */
#include "cpu/active.h"
#include "pool/local.h"
#include "pool/pool.h"

#include <pcpu/ops.h>

static bool replace(struct local local, int64_t expected, int64_t desired)
{
    return local_store_if(local, local.copy, expected, desired, local.copy, expected);
}

void pcpu_abi_add_slow(int64_t *ptr, int64_t n)
{
    for (;;) {
        struct local local = local_of(ptr);
        int64_t *copy = local.copy, seen;

        if (!cpu_config.rseq) {
            add_relaxed(copy, n);
            return;
        }
        seen = load_relaxed(copy);
        if (replace(local, seen, (int64_t)((uint64_t)seen + (uint64_t)n)))
            return;
    }
}

bool pcpu_abi_compare_store_slow(int64_t *ptr, int64_t *expected, int64_t desired)
{
    for (;;) {
        struct local local = local_of(ptr);
        int64_t *copy = local.copy, seen;

        if (!cpu_config.rseq)
            return __atomic_compare_exchange_n(copy, expected, desired, false, __ATOMIC_RELAXED,
                                               __ATOMIC_RELAXED);
        seen = load_relaxed(copy);
        if (seen != *expected) {
            *expected = seen;
            return false;
        }
        if (replace(local, seen, desired))
            return true;
    }
}

int64_t pcpu_sum(const int64_t *ptr)
{
    const struct range *range = object_range(ptr);
    uint64_t sum = 0;

    range_for_each_active(cpu, range)
        sum += load_relaxed((uint64_t *)pcpu_abi_copy(ptr, cpu, range->abi.stride));
    return (int64_t)sum;
}

struct pcpu_counter *pcpu_counter_create(void)
{
    return pcpu_pool_alloc(pool_for_counters(), sizeof(int64_t), sizeof(int64_t));
}

void pcpu_counter_destroy(struct pcpu_counter *counter)
{
    pcpu_free(counter);
}
