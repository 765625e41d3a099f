#include "cpu/recent.h"

/* A thread that has moved shares an id with another for at most this many operations. */
#define USES 1024

THREAD_LOCAL struct recent_cpu recent_cpu;

unsigned cpu_refresh_recent(void)
{
    unsigned cpu = cpu_current();

    store_relaxed(&recent_cpu.cpu, cpu);
    store_relaxed(&recent_cpu.uses_left, USES);
    return cpu;
}
