#include "os/thread_id.h"

#include <pthread.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

THREAD_LOCAL uint32_t os_cached_thread_id;

static uint32_t remember(long id)
{
    if (id <= 0 || id >= THREAD_ID_UNKNOWN)
        return THREAD_ID_UNKNOWN;
    os_cached_thread_id = (uint32_t)id;
    return (uint32_t)id;
}

/*
 * The C library knows the id, and shows it in the number of the thread's CPU-time clock, which the
 * kernel defines as ~id << 3 with the kind of clock in the low bits.
 */
uint32_t os_thread_id_slow(void)
{
    clockid_t clock;

    return remember(pthread_getcpuclockid(pthread_self(), &clock) ? 0 : ~clock >> 3);
}

void pcpu_private_renew_thread_id(void)
{
    int saved = errno;

    remember(syscall(SYS_gettid));
    errno = saved;
}
