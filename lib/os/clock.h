/* A clock for slow decay. */
#ifndef PCPU_OS_CLOCK_H
#define PCPU_OS_CLOCK_H

#include <stdint.h>
#include <time.h>

/* It is good to a few milliseconds. The vDSO reads it from memory, with no system call. */
static inline uint64_t os_coarse_ms(void)
{
    struct timespec now = {0, 0};

    clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
    return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000;
}

#endif
