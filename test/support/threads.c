/* Groups of threads that start together, and the CPUs that they may be pinned to. */
#include "common/clock.h"
#include "common/team.h"
#include "support/support.h"

#include <sched.h>

enum {
    STACK_BYTES = 1 << 20
};

/* The test's own thread is member 0 and runs no body, so thread `index` is member index + 1. */
struct threads {
    struct team team;
    thread_body *body;
    void *context;
    bool stopping;
    struct team_member members[];
};

static _Thread_local struct threads *own_group;
static cpu_set_t allowed;

static void body_run(void *group, unsigned member)
{
    own_group = group;
    own_group->body(own_group->context, (int)member - 1);
}

struct threads *threads_start(int count, thread_body *body, void *context)
{
    struct threads *group = calloc(1, sizeof(*group) + (count + 1) * sizeof(*group->members));
    size_t stack_bytes = UNDER_SANITIZER ? 0 : STACK_BYTES;

    require(group);
    group->body = body;
    group->context = context;
    require(team_start(&group->team, group->members, count + 1, stack_bytes) == 0);
    team_dismiss(&group->team, body_run, group);
    return group;
}

pthread_t threads_id(const struct threads *threads, int index)
{
    return threads->members[index + 1].id;
}

bool threads_stopping(void)
{
    return __atomic_load_n(&own_group->stopping, __ATOMIC_RELAXED);
}

void threads_join(struct threads *threads)
{
    __atomic_store_n(&threads->stopping, true, __ATOMIC_RELAXED);
    require(team_join(&threads->team) == 0);
    free(threads);
}

void threads_run(int count, thread_body *body, void *context)
{
    threads_join(threads_start(count, body, context));
}

__attribute__((constructor)) static void note_allowed_cpus(void)
{
    if (sched_getaffinity(0, sizeof(allowed), &allowed) != 0)
        abort();
}

int allowed_cpu_count(void)
{
    return CPU_COUNT(&allowed);
}

int allowed_cpu(int index)
{
    index %= allowed_cpu_count();
    for (int cpu = 0;; cpu++)
        if (CPU_ISSET(cpu, &allowed) && index-- == 0)
            return cpu;
}

int pin(int index)
{
    int cpu = allowed_cpu(index);
    cpu_set_t only;

    CPU_ZERO(&only);
    CPU_SET(cpu, &only);
    require(sched_setaffinity(0, sizeof(only), &only) == 0);
    return cpu;
}

void unpin(void)
{
    require(sched_setaffinity(0, sizeof(allowed), &allowed) == 0);
}

uint64_t now_ns(void)
{
    return clock_wall_ns();
}
