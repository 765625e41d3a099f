#include "os/sync.h"

#include "os/syscall.h"

#include <errno.h>

/* From the kernel's interface; musl installs no header for it. */
#define FUTEX_WAIT_PRIVATE 128
#define FUTEX_WAKE_PRIVATE 129
#define FUTEX_LOCK_PI_PRIVATE 134
#define FUTEX_UNLOCK_PI_PRIVATE 135
#define MEMBARRIER_RSEQ (1 << 7)
#define MEMBARRIER_REGISTER_RSEQ (1 << 8)

static int futex(uint32_t *word, int operation, uint32_t value, const struct timespec *time)
{
    int saved = errno;
    int error = os_syscall(SYS_futex, word, operation, value, time, NULL, 0) < 0 ? errno : 0;

    errno = saved;
    return error;
}

void os_futex_wait(uint32_t *word, uint32_t value, long ns)
{
    futex(word, FUTEX_WAIT_PRIVATE, value, &(struct timespec){ns / NS_PER_S, ns % NS_PER_S});
}

void os_futex_wake(uint32_t *word, int count)
{
    futex(word, FUTEX_WAKE_PRIVATE, (uint32_t)count, NULL);
}

int os_futex_lock_pi(uint32_t *word, const struct timespec *deadline)
{
    return futex(word, FUTEX_LOCK_PI_PRIVATE, 0, deadline);
}

void os_futex_unlock_pi(uint32_t *word)
{
    futex(word, FUTEX_UNLOCK_PI_PRIVATE, 0, NULL);
}

bool os_fence_register(void)
{
    return !os_syscall(SYS_membarrier, MEMBARRIER_REGISTER_RSEQ, 0, 0);
}

static bool fence(void)
{
    return !os_syscall(SYS_membarrier, MEMBARRIER_RSEQ, 0, 0);
}

bool os_fence(void)
{
    /* A process restored from a checkpoint may have lost its registration. */
    return fence() || (os_fence_register() && fence());
}
