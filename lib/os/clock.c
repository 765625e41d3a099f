#include "os/clock.h"

#include <errno.h>

uint64_t os_clock_ms(clockid_t clock)
{
    struct timespec now = {0, 0};
    int saved = errno;

    clock_gettime(clock, &now);
    errno = saved;
    return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / NS_PER_MS;
}
