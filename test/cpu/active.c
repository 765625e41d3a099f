/* The set of active CPUs: its marks, and the chain that walks it. */
#include "cpu/active.h"
#include "cpu/cpu.h"
#include "support/support.h"

#include <signal.h>
#include <sys/mman.h>

static bool walk_finds(unsigned wanted)
{
    cpu_for_each_active(cpu, &active_cpus, wanted + 1)
        if (cpu == wanted)
            return true;
    return false;
}

static void require_active_set(const bool *expected)
{
    unsigned next = 0, count = 0;

    for (unsigned cpu = 0; cpu < PCPU_MAX_CPUS; cpu++) {
        require(cpu_is_active(&active_cpus, cpu) == expected[cpu]);
        require((cpu == next) == expected[cpu]);
        if (expected[cpu])
            next = cpu_next_active(&active_cpus, cpu);
        count += expected[cpu];
    }
    require(next >= PCPU_MAX_CPUS);
    require(cpu_count_active(&active_cpus, PCPU_MAX_CPUS) == count);
}

TEST(asking_which_cpu_activates_none)
{
    static const bool only_zero[PCPU_MAX_CPUS] = {true};

    require(pin(1) == pcpu_this_cpu());
    require(pcpu_this_cid() >= 0);
    require_active_set(only_zero);
}

TEST(the_walk_visits_the_active_cpus_in_order)
{
    static bool expected[PCPU_MAX_CPUS] = {true};
    struct rng rng = rng_start(0);

    for (int step = 0; step < 200; step++) {
        size_t cpu = step == 100 ? PCPU_MAX_CPUS - 1 : rng_below(&rng, PCPU_MAX_CPUS >> step % 10);

        pcpu_activate((int)cpu);
        expected[cpu] = true;
        require_active_set(expected);
    }
}

static void activate(void *cpu)
{
    pcpu_activate(*(int *)cpu);
}

TEST(a_cpu_out_of_bounds_aborts)
{
    expect_abort(activate, &(int){-1}, "pcpu: no such CPU: -1 *");
    expect_abort(activate, &(int){PCPU_MAX_CPUS}, "pcpu: no such CPU: %d *", PCPU_MAX_CPUS);
}

enum {
    RACERS = 4,
    RACED_CPUS = UNDER_TSAN ? 512 : PCPU_MAX_CPUS,
};

/* Downwards, so that each activation has every link below it to lower. */
static void activate_share(void *context, int index)
{
    (void)context;
    pin(index);
    for (int cpu = RACED_CPUS - 1 - index; cpu > 0; cpu -= 2 * RACERS) {
        pcpu_activate(cpu);
        require_msg(walk_finds(cpu), "CPU %d is active, and the walk align_fails it", cpu);
    }
}

TEST(racing_activations_lose_no_cpu)
{
    static bool expected[PCPU_MAX_CPUS] = {true};

    threads_run(RACERS, activate_share, NULL);
    for (int cpu = 1; cpu < RACED_CPUS; cpu++)
        expected[cpu] = (RACED_CPUS - 1 - cpu) % (2 * RACERS) < RACERS;
    require_active_set(expected);
}

/* An activation of the highest CPU, stopped half-way by a fault on a page of the chain. */
#define HIGHEST (PCPU_MAX_CPUS - 1)

static char *trap_page;
static void (*interruption)(void);
static volatile sig_atomic_t interrupted;

static void on_fault(int signal)
{
    (void)signal;
    mprotect(trap_page, page_bytes(), PROT_READ | PROT_WRITE);
    interruption();
    interrupted = true;
}

static void activate_interrupted_by(void (*handler)(void))
{
    if (UNDER_TSAN || 3 * page_bytes() > sizeof(active_cpus.next))
        test_skip("an activation cannot be stopped half-way here");
    trap_page = (char *)align_up((uintptr_t)active_cpus.next + page_bytes(), page_bytes());
    interruption = handler;
    require(sigaction(SIGSEGV, &(struct sigaction){.sa_handler = on_fault}, NULL) == 0);
    require(mprotect(trap_page, page_bytes(), PROT_READ) == 0);
    pcpu_activate(HIGHEST);
    require(interrupted && cpu_is_active(&active_cpus, HIGHEST) && walk_finds(HIGHEST));
}

static void repeat_the_activation(void)
{
    require(!cpu_is_active(&active_cpus, HIGHEST));
    pcpu_activate(HIGHEST);
    for (unsigned cpu = 0; cpu < HIGHEST; cpu++)
        require(cpu_next_active(&active_cpus, cpu) == HIGHEST);
}

TEST(a_signal_handler_finishes_the_activation_that_it_interrupts)
{
    activate_interrupted_by(repeat_the_activation);
}

/* A walker may have given the half-active CPU a private page, which later walkers must keep up. */
static void activate_a_lower_cpu(void)
{
    bool seen = walk_finds(HIGHEST);

    pcpu_activate(HIGHEST - 1);
    require(walk_finds(HIGHEST - 1));
    require_msg(!seen || walk_finds(HIGHEST), "a CPU that one walk found is missing from the next");
}

TEST(a_cpu_never_leaves_the_walk)
{
    activate_interrupted_by(activate_a_lower_cpu);
}
