/* Counters: words in the library's own pool, which is indexed by concurrency id. */
#include "cpu/cpu.h"
#include "ops/local.h"
#include "pool/pool.h"

#include <pcpu/ops.h>

/*
 * For each id that inline code may serve, one more than the distance in words to its copy. A
 * pointer is exported, because an executable would copy a whole array when it starts.
 */
static uint32_t copies[PCPU_MAX_CPUS];
const uint32_t *const pcpu_abi_counter_copies = copies;

_Static_assert(PCPU_DEFAULT_STRIDE * 3 / 2 / sizeof(int64_t) * PCPU_MAX_CPUS < UINT32_MAX,
               "an entry holds the distance to the last copy, with the skew of any page size");

struct pcpu_counter *pcpu_counter_create(void)
{
    return pcpu_pool_alloc(pool_for_counters(), sizeof(int64_t), sizeof(int64_t));
}

void pcpu_counter_destroy(struct pcpu_counter *counter)
{
    pcpu_free(counter);
}

/* Adds, and lets inline code serve the caller's id from now on, unless the pool is robust. */
static NOINLINE void add_and_admit(struct pcpu_counter *counter, int64_t n)
{
    const struct range *range = range_of(counter);
    unsigned id;

    pcpu_abi_update_slow(counter, PCPU_ABI_ADD, n);
    id = cpu_current_cid();
    if (id < range->abi.id_limit && !load_relaxed(&copies[id]) &&
        range->active == &counter_pool.cids && cpu_is_active(range->active, id))
        __atomic_store_n(&copies[id], (uint32_t)(id * (range->abi.stride / sizeof(int64_t)) + 1),
                         __ATOMIC_RELEASE);
}

/* A counter shows only its sum, so an atomic add may go to any copy. */
void pcpu_abi_counter_add_slow(struct pcpu_counter *counter, int64_t n)
{
    if (unlikely(cpu_config.rseq))
        add_and_admit(counter, n);
    else
        add_atomically((int64_t *)counter, cpu_recent(), n);
}
