#include "cpu/active.h"

#include "cpu/cpu.h"

uint16_t cpu_next_table[PCPU_MAX_CPUS];

static void lower_next_entry(unsigned below, unsigned cpu)
{
    uint16_t seen = load_relaxed(&cpu_next_table[below]), link = (uint16_t)(cpu ^ PCPU_MAX_CPUS);

    while ((!seen || seen > link) &&
           !__atomic_compare_exchange_n(&cpu_next_table[below], &seen, link, true, __ATOMIC_SEQ_CST,
                                        __ATOMIC_RELAXED))
        ;
}

unsigned cpu_first_inactive;

static void raise_first_inactive(void)
{
    unsigned cpu = __atomic_load_n(&cpu_first_inactive, __ATOMIC_SEQ_CST);

    while (cpu < PCPU_MAX_CPUS && cpu_is_active(cpu))
        if (__atomic_compare_exchange_n(&cpu_first_inactive, &cpu, cpu + 1, false, __ATOMIC_SEQ_CST,
                                        __ATOMIC_SEQ_CST))
            cpu++;
}

void cpu_activate(unsigned cpu)
{
    if (cpu_is_active(cpu))
        return;
    /*
     * The entries are lowered from the top down, so once a walk has met this CPU, a CPU that is
     * activated below it leads to it too. The loop cannot stop at an entry that is already right:
     * the thread that wrote it may not have reached the lower ones yet.
     */
    for (unsigned below = cpu; below-- > 0;)
        lower_next_entry(below, cpu);
    __atomic_store_n(&pcpu_abi.marks[cpu], cpu_config.rseq ? PCPU_ABI_ACTIVE_RSEQ : PCPU_ABI_ACTIVE,
                     __ATOMIC_SEQ_CST);
    /*
     * This pairs with the fence after a template is written (see range/template.h). The caller's
     * next store may make the kernel copy a template page. That copy must not read the template
     * before the table above is visible, or the writer could miss this CPU while this CPU misses
     * the new value. The atomic store implies the fence on x86-64, so no test there can miss it.
     */
    cpu_fence();
    raise_first_inactive();
}
