/* The program's own clock_gettime(), which the shared library calls in place of libc's. */
#include "support/clock.h"

#include <dlfcn.h>
#include <stdbool.h>
#include <time.h>

static int (*next)(clockid_t, struct timespec *);
static struct timespec stopped_at;
static bool stopped;

/* NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name): libc's names are reserved */
__attribute__((visibility("default"))) int clock_gettime(clockid_t clock, struct timespec *time)
{
    __typeof__(next) call = __atomic_load_n(&next, __ATOMIC_RELAXED);

    if (stopped && clock == CLOCK_MONOTONIC_COARSE) {
        *time = stopped_at;
        return 0;
    }
    if (!call) {
        *(void **)&call = dlsym(RTLD_NEXT, "clock_gettime");
        __atomic_store_n(&next, call, __ATOMIC_RELAXED);
    }
    return call(clock, time);
}

void stop_decay_clock(void)
{
    stopped = clock_gettime(CLOCK_MONOTONIC_COARSE, &stopped_at) == 0;
}
