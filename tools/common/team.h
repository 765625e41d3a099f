/*
 * A team is a fixed set of threads that start each job together. The thread that starts the team
 * is member 0, and only it calls the functions here. The other members sleep between jobs.
 *
 * The caller provides the memory, so that a team does not disturb a malloc that is being measured.
 */
#ifndef TOOLS_COMMON_TEAM_H
#define TOOLS_COMMON_TEAM_H

#include <pthread.h>
#include <stdbool.h>
#include <stddef.h>

typedef void team_job(void *context, unsigned member);

struct team_member {
    struct team *team;
    pthread_t id;
};

struct team {
    struct team_member *members;
    unsigned size; /* The size includes member 0. */
    pthread_barrier_t barrier;

    /* Member 0 writes these before the barrier that starts a job. */
    team_job *job;
    void *context;
    bool dismissed; /* The other members exit after this job. */
};

/*
 * Starts size - 1 threads; `members` has room for `size`. A `stack_bytes` of 0 means the default.
 * Returns 0, or the error of pthread_create(), after which the process can only exit.
 */
int team_start(struct team *team, struct team_member *members, unsigned size, size_t stack_bytes);

/* Runs `job` on every member and waits for all of them. A team of one makes no system call. */
void team_run(struct team *team, team_job *job, void *context);

/* Has the other members run `last_job`, unless it is NULL, and exit. Does not wait for them. */
void team_dismiss(struct team *team, team_job *last_job, void *context);

/* Waits for the threads of a dismissed team. Returns 0, or the error of pthread_join(). */
int team_join(struct team *team);

/* As pthread_create(), with a stack size as for team_start(). The thread belongs to no team. */
int thread_create(pthread_t *id, size_t stack_bytes, void *(*body)(void *), void *argument);

#endif
