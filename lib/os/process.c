#include "os/process.h"

#include "os/clock.h"
#include "os/memory.h"
#include "os/syscall.h"

#include <pthread.h>

#define LARGEST_PAGE (64 * KIB)
#define RANDOM_NONBLOCK 1 /* GRND_NONBLOCK */

/* A field is 0 until the process first needs it. */
struct identity {
    uint64_t generation;
    uint64_t random;
};

/* The page is static, so that no call here can fail for lack of memory. */
static struct identity *identity(void)
{
    static char space[2 * LARGEST_PAGE];
    static bool advised;
    void *page = (void *)align_up((uintptr_t)space, LARGEST_PAGE);

    if (!__atomic_load_n(&advised, __ATOMIC_ACQUIRE)) {
        os_wipe_on_fork(page, LARGEST_PAGE);
        __atomic_store_n(&advised, true, __ATOMIC_RELEASE);
    }
    return page;
}

/* Of the threads that find a field empty, the first to store decides for all. */
static uint64_t get_or_choose(uint64_t *field, uint64_t (*choose)(void))
{
    uint64_t empty = 0;

    if (!load_relaxed(field))
        __atomic_compare_exchange_n(field, &empty, choose(), false, __ATOMIC_RELAXED,
                                    __ATOMIC_RELAXED);
    return load_relaxed(field);
}

/* A child inherits the counter, so its generation is above that of each of its ancestors. */
static uint64_t next_generation(void)
{
    static uint64_t last;

    return add_relaxed(&last, 1);
}

/* The time in nanoseconds serves where getrandom() is refused, or not ready so soon after boot. */
static uint64_t draw_random(void)
{
    struct timespec now = os_time_after(CLOCK_REALTIME, 0);
    uint64_t random = 0;

    quiet_syscall(SYS_getrandom, &random, sizeof(random), RANDOM_NONBLOCK);
    return hash_mix(random, (uint64_t)now.tv_sec * NS_PER_S + (uint64_t)now.tv_nsec) | 1;
}

int os_pid(void)
{
    return (int)quiet_syscall(SYS_getpid);
}

uint64_t os_process_id(void)
{
    return get_or_choose(&identity()->generation, next_generation) << 32 | (uint32_t)os_pid();
}

uint64_t os_process_tag(void)
{
    return hash_mix(get_or_choose(&identity()->random, draw_random), (uint64_t)os_pid());
}

/* It is volatile because libc declares that its functions never call back into this file. */
THREAD_LOCAL volatile uint32_t os_cached_thread_id;

static uint32_t remember(long id)
{
    os_cached_thread_id = id > 0 && id < THREAD_ID_UNKNOWN ? (uint32_t)id : 0;
    return os_cached_thread_id ? os_cached_thread_id : THREAD_ID_UNKNOWN;
}

/*
 * The C library knows the id, and shows it in the number of the thread's CPU-time clock, which the
 * kernel defines as ~id << 3 with the kind of clock in the low bits.
 */
uint32_t os_thread_id_slow(void)
{
    clockid_t clock;

    os_cached_thread_id = THREAD_ID_UNKNOWN; /* A wrapper of these two may allocate. */
    return remember(pthread_getcpuclockid(pthread_self(), &clock) ? 0 : ~clock >> 3);
}

void pcpu_private_renew_thread_id(void)
{
    remember(quiet_syscall(SYS_gettid));
}
