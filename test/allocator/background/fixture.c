#include "allocator/background/fixture.h"

#include "os/clock.h"

#include <sys/prctl.h>

atomic_int nr_other_sleeps;
void (*_Atomic before_decay)(struct allocator *allocator);

static bool in_background(void)
{
    char name[16] = "";

    prctl(PR_GET_NAME, name);
    return !strcmp(name, "pcpu-background");
}

void __real_os_futex_wait(uint32_t *word, uint32_t value, long ns);
void __wrap_os_futex_wait(uint32_t *word, uint32_t value, long ns);
void __real_allocator_decay(struct allocator *allocator);
void __wrap_allocator_decay(struct allocator *allocator);

__attribute__((constructor)) static void stop_clock_for_all_tests(void)
{
    stop_decay_clock();
}

/* The waits for locks and the polls are shorter than a quarter of a second. */
void __wrap_os_futex_wait(uint32_t *word, uint32_t value, long ns)
{
    bool skip = ns > NS_PER_S / 4 && in_background();

    nr_other_sleeps += !in_background();
    __real_os_futex_wait(word, value, skip ? 100000 : ns);
    if (skip)
        advance_clock((uint64_t)ns / NS_PER_MS);
}

void __wrap_allocator_decay(struct allocator *allocator)
{
    void (*call)(struct allocator *) = before_decay;

    if (call && in_background())
        call(allocator);
    __real_allocator_decay(allocator);
}

void pass_ms(uint64_t ms)
{
    for (uint64_t end = clock_advanced_ms() + ms; clock_advanced_ms() < end;)
        usleep(100);
}

/* The thread's first visit may last, so the wait is for a sleep since before it started. */
void start_background(void)
{
    uint64_t before = clock_advanced_ms();

    deadline(10);
    require(pcpu_set_background_thread(true) == 0);
    while (clock_advanced_ms() == before)
        usleep(100);
}

static void *outlive(void *thread)
{
    pthread_join(*(pthread_t *)thread, NULL);
    pass_ms(5000);
    _exit(EXIT_OUTLIVED);
}

void leave_another_thread(void)
{
    static pthread_t caller, other;

    caller = pthread_self();
    require(pthread_create(&other, NULL, outlive, &caller) == 0);
    pthread_exit(NULL);
}
