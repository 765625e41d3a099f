#include "cpu/borrow.h"

#include "cpu/active.h"
#include "cpu/cpu.h"

THREAD_LOCAL int32_t pcpu_private_cpu_floor = -1;

/*
 * The inline code of every release commits only on an id that is below a limit and is marked for
 * rseq. Other threads may see either change below at any moment: their attempt then fails as if it
 * had been preempted, and the library runs the sequence for them.
 */
void pcpu_private_borrow_begin(void)
{
    int cpu = getcpu_from_area(); /* It cannot change while the parent is suspended. */

    pcpu_private_cpu_floor = INT32_MAX;
    if (cpu >= 0 && cpu < PCPU_MAX_CPUS)
        cpu_divert_to_library((unsigned)cpu);
    /*
     * Concurrency ids cannot be diverted one by one, since each pool has its own marks for them. So
     * inline code reads the floor in place of the id: -1 and INT32_MAX are both above every limit.
     */
    store_relaxed(&pcpu_abi.cid_offset, (char *)&pcpu_private_cpu_floor - thread_pointer());
}
