#include "ops/interrupt.h"

#include <sched.h>
#include <signal.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

enum {
    INTERRUPTIONS = 600, /* for each thread */
    BRIEF_INTERRUPTIONS = 100,
    DELAY_NS = 30000,
    MOVE_EVERY = 16,
    YIELD_EVERY = 23,
};

struct job {
    thread_body *step, *in_handler;
    void *context;
};

static _Thread_local struct {
    const struct job *job;
    int index;
    int interruptions;
} self;

static int interruptions(void)
{
    return __atomic_load_n(&self.interruptions, __ATOMIC_RELAXED);
}

static void interrupt(int signal)
{
    int saved = errno, count = interruptions() + 1;

    (void)signal;
    if (self.job->in_handler)
        self.job->in_handler(self.job->context, self.index);
    if (count % MOVE_EVERY == 0)
        pin(self.index + count / MOVE_EVERY);
    if (count % YIELD_EVERY == 0)
        sched_yield();
    __atomic_store_n(&self.interruptions, count, __ATOMIC_RELAXED);
    errno = saved;
}

/* The timer is set anew each time, so that a slow machine still gets steps done. */
static void run_steps(void *context, int index)
{
    const struct job *job = context;
    struct sigevent event = {.sigev_notify = SIGEV_THREAD_ID, .sigev_signo = SIGUSR1};
    int limit = test_is_brief() ? BRIEF_INTERRUPTIONS : INTERRUPTIONS;
    timer_t timer;

    self.job = job;
    self.index = index;
    event._sigev_un._tid = (pid_t)syscall(SYS_gettid);
    require(timer_create(CLOCK_MONOTONIC, &event, &timer) == 0);
    for (int count = 0; count < limit; count++) {
        require(timer_settime(timer, 0, &(struct itimerspec){.it_value.tv_nsec = DELAY_NS}, NULL) ==
                0);
        do
            job->step(job->context, index);
        while (interruptions() == count);
    }
    timer_delete(timer);
}

void run_interrupted(thread_body *step, thread_body *in_handler, void *context)
{
    struct sigaction action = {.sa_handler = interrupt, .sa_flags = SA_RESTART};

    require(sigaction(SIGUSR1, &action, NULL) == 0);
    threads_run(INTERRUPTED_THREADS, run_steps, &(struct job){step, in_handler, context});
}
