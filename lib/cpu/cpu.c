#include "cpu/cpu.h"

#include "cpu/active.h"
#include "cpu/borrow.h"
#include "cpu/kernel.h"
#include "os/init.h"
#include "os/report.h"
#include "os/settings.h"
#include "os/shadow.h"
#include "os/sync.h"
#include "os/topology.h"

#include <stdlib.h>

/* A thread that has moved shares an id with another for at most this many operations. */
#define RECENT_USES 1024

struct pcpu_abi pcpu_abi;
struct cpu_config cpu_config;
THREAD_LOCAL struct recent_cpu recent_cpu;

enum rseq_setting {
    RSEQ_NEVER,
    RSEQ_IF_TRUSTED,
    RSEQ_FORCED,
};

static bool may_use_rseq(void)
{
    enum rseq_setting setting = setting_choice("PCPU_RSEQ", "0|1|force", RSEQ_IF_TRUSTED);

    if (setting == RSEQ_NEVER || shadow_is_thread_sanitizer() || getcpu_from_area() < 0)
        return false;
    return setting == RSEQ_FORCED || kernel_restarts_sequences();
}

/* Without rseq no id is ever marked for it, which keeps every release's inline code out too. */
static void choose_rseq(void)
{
    if (!may_use_rseq())
        return;
    cpu_config.rseq = true;
    cpu_config.rseq_arrays = os_fence_register();
    /* Every registration is at least 32 bytes long, whatever __rseq_size says. */
    cpu_config.cid = os_facts.rseq_feature_size >= PCPU_RSEQ_MM_CID + sizeof(uint32_t);
    pcpu_abi.cs_offset = __rseq_offset + PCPU_RSEQ_CS;
    pcpu_abi.cpu_offset = __rseq_offset + PCPU_RSEQ_CPU_ID;
    cpu_config.cid_offset = __rseq_offset + (cpu_config.cid ? PCPU_RSEQ_MM_CID : PCPU_RSEQ_CPU_ID);
    pcpu_abi.cid_offset = cpu_config.cid_offset;
}

static void init_once(void)
{
    cpu_config.count = os_count_cpus();
    choose_rseq();
    cpu_activate(&active_cpus, 0);
}

void cpu_init(void)
{
    os_init(init_once);
}

/*
 * The rseq fence registers fastest before there are threads, and a signal handler must find the
 * work done. GCC drops the priority of a constructor that a header has declared, so this is one of
 * its own.
 */
__attribute__((constructor(101))) static void at_load(void)
{
    cpu_init();
}

unsigned cpu_current(void)
{
    int cpu = getcpu_from_area();

    return likely(cpu >= 0) ? (unsigned)cpu : vdso_getcpu();
}

unsigned cpu_refresh_recent(void)
{
    unsigned cpu = cpu_current();

    store_relaxed(&recent_cpu.cpu, cpu);
    store_relaxed(&recent_cpu.uses_left, RECENT_USES);
    return cpu;
}

bool cpu_thread_left_rseq(void)
{
    return cpu_config.rseq && (int32_t)pcpu_rseq_id(pcpu_abi.cpu_offset) <= pcpu_private_cpu_floor;
}

unsigned cpu_current_cid(void)
{
    return cpu_config.cid && !cpu_thread_left_rseq() ? pcpu_rseq_id(cpu_config.cid_offset)
                                                     : cpu_current();
}

/* CPU 0's mark is the last thing that cpu_init() sets. */
static void cpu_ensure_init(void)
{
    if (unlikely(!pcpu_abi_mark(0)))
        cpu_init();
}

int pcpu_nr_cpus(void)
{
    cpu_ensure_init();
    return (int)cpu_config.count;
}

int pcpu_this_cpu(void)
{
    cpu_ensure_init();
    return (int)cpu_current();
}

int pcpu_this_cid(void)
{
    cpu_ensure_init();
    return (int)cpu_current_cid();
}

void pcpu_activate(int cpu)
{
    cpu_ensure_init();
    if (cpu < 0 || cpu >= PCPU_MAX_CPUS) {
        report("no such CPU: %d is not in 0 to %d", cpu, PCPU_MAX_CPUS - 1);
        abort();
    }
    cpu_activate(&active_cpus, (unsigned)cpu);
}
