/* The wait between two polls of something that another thread is about to finish. */
#ifndef PCPU_OS_SLEEP_H
#define PCPU_OS_SLEEP_H

#include "os/futex.h"

/*
 * It sleeps rather than yields, so that a thread of lower priority can run. It uses a futex, which
 * a seccomp filter for malloc() allows. Keeps errno.
 */
static inline void os_sleep_briefly(void)
{
    uint32_t never_woken = 0;

    os_futex_wait(&never_woken, 0, 20000);
}

#endif
