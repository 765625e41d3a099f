/* Threads wait at one barrier for a pass to start, and again for all of them to finish it. */
#include "team.h"
#include "common/memory.h"
#include "job.h"

#include <err.h>
#include <errno.h>
#include <sched.h>
#include <stdlib.h>

enum {
    STACK_BYTES = 256 << 10,
    SLOT_PADDING = 16, /* pointers between the slots of two lanes */
};

static struct {
    struct lane *lanes;
    lane_pass *pass;
    pthread_barrier_t barrier;
    cpu_set_t allowed; /* the CPUs that the process started with */
} team;

static pthread_t thread_start(void *(*body)(void *), void *argument)
{
    pthread_attr_t attr;
    pthread_t thread;

    pthread_attr_init(&attr);
    pthread_attr_setstacksize(&attr, STACK_BYTES);
    errno = pthread_create(&thread, &attr, body, argument);
    if (errno)
        err(EXIT_FAILURE, "cannot start a thread");
    pthread_attr_destroy(&attr);
    return thread;
}

void thread_run(void *(*body)(void *), void *argument)
{
    pthread_join(thread_start(body, argument), NULL);
}

/* In a short pass the scheduler may leave two threads on one CPU while another is idle. */
static void lane_pin(const struct lane *lane)
{
    size_t seen = 0;

    if (job.threads == 1 || job.threads > (uint64_t)CPU_COUNT(&team.allowed))
        return;
    for (int cpu = 0; cpu < CPU_SETSIZE; cpu++) {
        if (CPU_ISSET(cpu, &team.allowed) && seen++ == lane->index) {
            cpu_set_t one;

            CPU_ZERO(&one);
            CPU_SET(cpu, &one);
            sched_setaffinity(0, sizeof(one), &one);
        }
    }
}

/* A barrier for one thread would still cost a system call. */
static void team_meet(void)
{
    if (job.threads > 1)
        pthread_barrier_wait(&team.barrier);
}

static void lane_take_part(struct lane *lane)
{
    team_meet();
    team.pass(lane);
    team_meet();
}

static void *lane_main(void *lane)
{
    lane_pin(lane);
    for (;;)
        lane_take_part(lane);
    return NULL;
}

void team_start(void)
{
    size_t lane_slots = job.live + SLOT_PADDING;
    void **slots = memory_map_array(job.threads * lane_slots, sizeof(void *));

    sched_getaffinity(0, sizeof(team.allowed), &team.allowed);
    pthread_barrier_init(&team.barrier, NULL, (unsigned)job.threads);
    team.lanes = memory_map_array(job.threads, sizeof(struct lane));
    for (size_t i = 0; i < job.threads; i++) {
        team.lanes[i] = (struct lane){i, rng_stream(0, i), slots + i * lane_slots, 0};
        if (i)
            pthread_detach(thread_start(lane_main, &team.lanes[i]));
    }
    lane_pin(&team.lanes[0]);
}

uint64_t team_run(lane_pass *pass, uint64_t operations)
{
    uint64_t done = 0;

    team.pass = pass;
    for (size_t i = 0; i < job.threads; i++)
        team.lanes[i].operations = (operations + job.threads - 1) / job.threads;
    lane_take_part(&team.lanes[0]);
    for (size_t i = 0; i < job.threads; i++)
        done += team.lanes[i].operations;
    return done;
}
