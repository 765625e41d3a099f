/* A pass is a job of a team that has one member for each lane. */
#include "lanes.h"
#include "common/memory.h"
#include "common/team.h"
#include "job.h"

#include <err.h>
#include <errno.h>
#include <sched.h>
#include <stdlib.h>

enum {
    STACK_BYTES = 256 << 10,
    SLOT_PADDING = 16, /* pointers between the slots of two lanes */
};

__thread uint32_t lane_index;

static struct team team;
static struct lane *lanes;

void thread_run(void *(*body)(void *), void *argument)
{
    pthread_t thread;

    errno = thread_create(&thread, STACK_BYTES, body, argument);
    if (errno)
        err(EXIT_FAILURE, "cannot start a thread");
    pthread_join(thread, NULL);
}

/* In a short pass the scheduler may leave two threads on one CPU while another is idle. */
static void lane_pin(void *context, unsigned index)
{
    const cpu_set_t *allowed = context;
    unsigned seen = 0;

    for (int cpu = 0; cpu < CPU_SETSIZE; cpu++) {
        if (CPU_ISSET(cpu, allowed) && seen++ == index) {
            cpu_set_t one;

            CPU_ZERO(&one);
            CPU_SET(cpu, &one);
            sched_setaffinity(0, sizeof(one), &one);
        }
    }
}

void lanes_start(void)
{
    size_t lane_slots = job.live + SLOT_PADDING;
    void **slots = memory_map_array(job.threads * lane_slots, sizeof(void *));
    struct team_member *members = memory_map_array(job.threads, sizeof(*members));
    cpu_set_t allowed;

    lanes = memory_map_array(job.threads, sizeof(*lanes));
    for (size_t i = 0; i < job.threads; i++)
        lanes[i] = (struct lane){i, rng_stream(0, i), slots + i * lane_slots, 0};
    errno = team_start(&team, members, (unsigned)job.threads, STACK_BYTES);
    if (errno)
        err(EXIT_FAILURE, "cannot start a thread");
    if (job.threads > 1 && !sched_getaffinity(0, sizeof(allowed), &allowed) &&
        job.threads <= (uint64_t)CPU_COUNT(&allowed))
        team_run(&team, lane_pin, &allowed);
}

static void lane_run(void *context, unsigned index)
{
    lane_pass **pass = context;

    lane_index = index;
    (*pass)(&lanes[index]);
}

uint64_t lanes_run(lane_pass *pass, uint64_t operations)
{
    uint64_t done = 0;

    for (size_t i = 0; i < job.threads; i++)
        lanes[i].operations = (operations + job.threads - 1) / job.threads;
    team_run(&team, lane_run, &pass);
    for (size_t i = 0; i < job.threads; i++)
        done += lanes[i].operations;
    return done;
}
