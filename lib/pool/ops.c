/* Operations on a word, after the inline attempt: activation, retries, and the atomic fallback. */
#include "cpu/active.h"
#include "pool/local.h"

#include <pcpu/ops.h>

void pcpu_abi_add(int64_t *ptr, int64_t n, bool by_cid)
{
    do {
        int64_t *copy = local_copy(ptr, by_cid);

        if (!cpu_config.rseq) {
            add_relaxed(copy, n);
            return;
        }
    } while (!pcpu_abi_try_add(ptr, n, by_cid));
}

bool pcpu_abi_compare_store(int64_t *ptr, int64_t *expected, int64_t desired)
{
    do {
        int64_t *copy = local_copy(ptr, false);
        int64_t seen;

        if (!cpu_config.rseq)
            return __atomic_compare_exchange_n(copy, expected, desired, false, __ATOMIC_RELAXED,
                                               __ATOMIC_RELAXED);
        seen = load_relaxed(copy);
        if (seen != *expected) {
            *expected = seen;
            return false;
        }
    } while (!pcpu_abi_try_compare_store(ptr, *expected, desired));
    return true;
}

int64_t pcpu_sum(const int64_t *ptr)
{
    const struct pcpu_abi_range *range = pcpu_abi_range_of(ptr);
    uint64_t sum = 0;

    cpu_for_each_active(cpu, range->cpu_limit)
        sum += load_relaxed((uint64_t *)pcpu_abi_copy(ptr, cpu, range->stride));
    return (int64_t)sum;
}

struct pcpu_counter *pcpu_counter_create(void)
{
    return pcpu_alloc(sizeof(int64_t), sizeof(int64_t));
}

void pcpu_counter_destroy(struct pcpu_counter *counter)
{
    pcpu_free(counter);
}
