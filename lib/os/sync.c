#include "os/sync.h"

#include "os/syscall.h"

/* From the kernel's interface; musl installs no header for it. */
#define FUTEX_WAIT_SHARED 0
#define FUTEX_WAKE_SHARED 1
#define FUTEX_WAIT_PRIVATE 128
#define FUTEX_WAKE_PRIVATE 129
#define FUTEX_LOCK_PI_PRIVATE 134
#define FUTEX_UNLOCK_PI_PRIVATE 135
#define MEMBARRIER_RSEQ (1 << 7)
#define MEMBARRIER_REGISTER_RSEQ (1 << 8)

void os_futex_wait(uint32_t *word, uint32_t value, long ns)
{
    struct timespec time = {ns / NS_PER_S, ns % NS_PER_S};

    quiet_syscall(SYS_futex, word, FUTEX_WAIT_PRIVATE, value, &time);
}

void os_futex_wake(uint32_t *word, int count)
{
    quiet_syscall(SYS_futex, word, FUTEX_WAKE_PRIVATE, count);
}

void os_futex_wait_shared(uint32_t *word, uint32_t value)
{
    quiet_syscall(SYS_futex, word, FUTEX_WAIT_SHARED, value);
}

long os_futex_wake_shared(uint32_t *word)
{
    return quiet_syscall(SYS_futex, word, FUTEX_WAKE_SHARED, 1);
}

int os_futex_lock_pi(uint32_t *word, const struct timespec *deadline)
{
    return (int)-quiet_syscall(SYS_futex, word, FUTEX_LOCK_PI_PRIVATE, 0, deadline);
}

void os_futex_unlock_pi(uint32_t *word)
{
    quiet_syscall(SYS_futex, word, FUTEX_UNLOCK_PI_PRIVATE);
}

bool os_fence_register(void)
{
    return !os_syscall(SYS_membarrier, MEMBARRIER_REGISTER_RSEQ);
}

/* The second try is for a process that was restored from a checkpoint without its registration. */
bool os_fence(void)
{
    return !os_syscall(SYS_membarrier, MEMBARRIER_RSEQ) ||
           (os_fence_register() && !os_syscall(SYS_membarrier, MEMBARRIER_RSEQ));
}

bool os_await_grace_period(void)
{
    if (!os_precise_ms())
        return false;
    os_sleep_ms(GRACE_MS + 1); /* The clock is read in whole milliseconds. */
    return true;
}
