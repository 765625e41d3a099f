/* How many CPUs there are, which one is calling, and the choice of rseq. */
#include "cpu/cpu.h"
#include "cpu/kernel.h"
#include "os/settings.h"
#include "support/support.h"

#include <pcpu/internal/rseq.h>
#include <stdio.h>

TEST(the_count_covers_every_possible_cpu)
{
    FILE *file = fopen("/sys/devices/system/cpu/possible", "re");
    char list[4096];
    const char *last = list;

    require(pcpu_nr_cpus() > allowed_cpu(allowed_cpu_count() - 1));
    if (!file)
        test_skip("there is no /sys");
    require(fgets(list, sizeof(list), file));
    (void)fclose(file);
    for (const char *next = list; *next; next++)
        if (*next == ',' || *next == '-')
            last = next + 1;
    require(pcpu_nr_cpus() == strtol(last, NULL, 10) + 1);
}

TEST(this_cpu_follows_the_thread)
{
    for (int i = 0; i < 2 * allowed_cpu_count(); i++) {
        int cpu = pin(i);

        require(pcpu_this_cpu() == cpu);
        require(cpu_config.cid || pcpu_this_cid() == cpu);
    }
}

static void wander(void *context, int index)
{
    (void)context;
    for (int i = 0; i < 20; i++) {
        pin(index + i);
        require(pcpu_this_cid() >= 0 && pcpu_this_cid() < pcpu_nr_cpus());
    }
}

TEST(concurrency_ids_stay_below_the_count)
{
    threads_run(16, wander, NULL);
}

TEST(rseq_is_used_wherever_it_may_be)
{
    bool registered = PCPU_RSEQ_SUPPORTED && &__rseq_size && __rseq_size;
    int setting = setting_choice("PCPU_RSEQ", "0|1|force", 1);
    bool expected =
        registered && !UNDER_TSAN && (setting == 2 || (setting && kernel_restarts_sequences()));

    require(cpu_config.rseq == expected);
    require(expected || (!cpu_config.rseq_arrays && !cpu_config.cid));
    require((pcpu_abi.cs_offset != 0) == expected);
    require(pcpu_abi_mark(0) == (expected ? PCPU_ABI_ACTIVE_RSEQ : PCPU_ABI_ACTIVE));
}
