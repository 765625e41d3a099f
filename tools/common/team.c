/* The members meet at one barrier to start a job, and again to end it unless it is the last. */
#include "common/team.h"

int thread_create(pthread_t *id, size_t stack_bytes, void *(*body)(void *), void *argument)
{
    pthread_attr_t attr;
    int error;

    pthread_attr_init(&attr);
    if (stack_bytes)
        pthread_attr_setstacksize(&attr, stack_bytes);
    error = pthread_create(id, &attr, body, argument);
    pthread_attr_destroy(&attr);
    return error;
}

/* A barrier for one thread would still cost a system call. */
static void team_meet(struct team *team)
{
    if (team->size > 1)
        pthread_barrier_wait(&team->barrier);
}

static void *member_main(void *argument)
{
    struct team_member *member = argument;
    struct team *team = member->team;

    for (;;) {
        team_meet(team);
        if (team->job)
            team->job(team->context, (unsigned)(member - team->members));
        if (team->dismissed)
            return NULL;
        team_meet(team);
    }
}

int team_start(struct team *team, struct team_member *members, unsigned size, size_t stack_bytes)
{
    int error = 0;

    *team = (struct team){.members = members, .size = size};
    pthread_barrier_init(&team->barrier, NULL, size);
    members[0] = (struct team_member){team, pthread_self()};
    for (unsigned i = 1; i < size && !error; i++) {
        members[i].team = team;
        error = thread_create(&members[i].id, stack_bytes, member_main, &members[i]);
    }
    return error;
}

void team_run(struct team *team, team_job *job, void *context)
{
    team->job = job;
    team->context = context;
    team_meet(team);
    job(context, 0);
    team_meet(team);
}

void team_dismiss(struct team *team, team_job *last_job, void *context)
{
    team->job = last_job;
    team->context = context;
    team->dismissed = true;
    team_meet(team);
}

int team_join(struct team *team)
{
    for (unsigned i = 1; i < team->size; i++) {
        int error = pthread_join(team->members[i].id, NULL);

        if (error)
            return error;
    }
    pthread_barrier_destroy(&team->barrier);
    return 0;
}
