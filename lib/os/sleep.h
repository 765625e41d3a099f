/* The wait between two polls of something that another thread is about to finish. */
#ifndef PCPU_OS_SLEEP_H
#define PCPU_OS_SLEEP_H

#include <errno.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

/* It sleeps rather than yields, so that a thread of lower priority can run. Keeps errno. */
static inline void os_sleep_briefly(void)
{
    int saved = errno;

    syscall(SYS_clock_nanosleep, CLOCK_MONOTONIC, 0, &(struct timespec){.tv_nsec = 20000}, NULL);
    errno = saved;
}

#endif
