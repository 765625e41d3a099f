/*
 * The functions that only the inline code of release 0.1 calls.
 *
 * That code goes by CPU number and reads pcpu_abi.marks, whatever the pool. So a range that is
 * not indexed by CPU has a `cpu_limit` of 0, and each access to it comes here.
 *
 * Today's inline code reads more of a range's header than that release wrote. It calls these
 * functions by newer names, so that the loader refuses to run it on that release's library.
 */
#include "ops/local.h"
#include "pool/pool.h"

#include <pcpu/ops.h>
#include <pcpu/stack.h>

PCPU_API void pcpu_abi_admit(const void *ptr, int cpu);
PCPU_API void pcpu_abi_add(int64_t *ptr, int64_t n, bool is_counter);
PCPU_API bool pcpu_abi_compare_store(int64_t *ptr, int64_t *expected, int64_t desired);
PCPU_API void pcpu_abi_stack_push(struct pcpu_stack *stack, struct pcpu_stack_node *node);
PCPU_API struct pcpu_stack_node *pcpu_abi_stack_pop(struct pcpu_stack *stack);

/* That release's pcpu_this_ptr() is pcpu_ptr() of the CPU's number, so the two look alike here. */
void pcpu_abi_admit(const void *ptr, int cpu)
{
    const struct range *range = object_range(ptr);

    if (cpu_set_has_user_ids(range->active))
        report_fault(&allocator_of(range)->label,
                     "0.1's accessors may mean the caller's copy, and PCPU_INDEX_USER has none",
                     ptr);
    pcpu_abi_activate(ptr, cpu);
}

/*
 * That release's pcpu_counter_add() does go by concurrency id. It stays inline for an id that is
 * below `cpu_limit` and marked in pcpu_abi.marks, so the limit follows the pool's active ids.
 */
static void admit_counter_id(struct range *range)
{
    unsigned id = cpu_current_cid(), limit = cpu_first_inactive(range->active);

    if (!range->abi.id_limit || id >= limit)
        return;
    cpu_activate(&active_cpus, id);
    range_raise_cpu_limit(range, limit);
}

void pcpu_abi_add(int64_t *ptr, int64_t n, bool is_counter)
{
    struct range *range = object_range(ptr);

    if (is_counter && allocator_of(range) == &counter_pool.allocator)
        admit_counter_id(range);
    pcpu_abi_add_slow(ptr, n);
}

bool pcpu_abi_compare_store(int64_t *ptr, int64_t *expected, int64_t desired)
{
    return pcpu_abi_compare_store_slow(ptr, expected, desired);
}

void pcpu_abi_stack_push(struct pcpu_stack *stack, struct pcpu_stack_node *node)
{
    pcpu_abi_stack_push_slow(stack, node);
}

struct pcpu_stack_node *pcpu_abi_stack_pop(struct pcpu_stack *stack)
{
    return pcpu_abi_stack_pop_slow(stack);
}
