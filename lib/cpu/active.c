#include "cpu/active.h"

#include "cpu/cpu.h"

struct active_set active_cpus;

static void lower_next_entry(uint16_t *entry, unsigned cpu)
{
    uint16_t seen = load_relaxed(entry), link = (uint16_t)(cpu ^ PCPU_MAX_CPUS);

    while (
        (!seen || seen > link) &&
        !__atomic_compare_exchange_n(entry, &seen, link, true, __ATOMIC_SEQ_CST, __ATOMIC_RELAXED))
        ;
}

static void raise_first_inactive(struct active_set *set)
{
    unsigned cpu = __atomic_load_n(&set->first_inactive, __ATOMIC_SEQ_CST);

    while (cpu < PCPU_MAX_CPUS && cpu_is_active(set, cpu))
        if (__atomic_compare_exchange_n(&set->first_inactive, &cpu, cpu + 1, false,
                                        __ATOMIC_SEQ_CST, __ATOMIC_SEQ_CST))
            cpu++;
}

static void add_to_set(struct active_set *set, unsigned cpu)
{
    /*
     * The entries are lowered from the top down, so once a walk has met this CPU, a CPU that is
     * activated below it leads to it too. The loop cannot stop at an entry that is already right:
     * the thread that wrote it may not have reached the lower ones yet.
     */
    for (unsigned below = cpu; below-- > 0;)
        lower_next_entry(&set->next[below], cpu);
    __atomic_store_n(&set->marks[cpu], cpu_config.rseq ? PCPU_ABI_ACTIVE_RSEQ : PCPU_ABI_ACTIVE,
                     __ATOMIC_SEQ_CST);
    /*
     * This pairs with the fence after a template is written (see range/template.h). The caller's
     * next store may make the kernel copy a template page. That copy must not read the template
     * before the table above is visible, or the writer could miss this CPU while this CPU misses
     * the new value. The atomic store implies the fence on x86-64, so no test there can miss it.
     */
    cpu_fence();
    raise_first_inactive(set);
}

void cpu_activate(struct active_set *set, unsigned cpu)
{
    if (!cpu_is_active(set, cpu))
        add_to_set(set, cpu);
    if (set == &active_cpus && !pcpu_abi_mark(cpu))
        __atomic_store_n(&pcpu_abi.marks[cpu], load_relaxed(&set->marks[cpu]), __ATOMIC_SEQ_CST);
}
