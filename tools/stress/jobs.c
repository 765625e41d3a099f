/* Each member of a team does its share of a job in slices, between which progress is shown. */
#include "jobs.h"

#include "common/memory.h"
#include "common/progress.h"
#include "common/team.h"
#include "fail.h"

#include <signal.h>
#include <string.h>

enum {
    SLICE_ITEMS = 1 << 16,
    STACK_BYTES = 1 << 20
};

struct job {
    const char *label;
    job_body *body;
    uint64_t total;
};

static struct team team;

uint64_t jobs_share(unsigned thread, uint64_t total)
{
    return (uint64_t)((unsigned __int128)total * thread / team.size);
}

static void share_run(void *context, unsigned thread)
{
    const struct job *job = context;
    uint64_t end = jobs_share(thread + 1, job->total);

    for (uint64_t first = jobs_share(thread, job->total); first < end; first += SLICE_ITEMS) {
        if (thread == 0 && job->label)
            progress_show(job->label, first, end);
        job->body(thread, first, end - first < SLICE_ITEMS ? end : first + SLICE_ITEMS);
    }
}

void jobs_run(const char *label, job_body *body, uint64_t total)
{
    team_run(&team, share_run, &(struct job){label, body, total});
}

static void job_none(unsigned thread, uint64_t first, uint64_t end)
{
    (void)thread, (void)first, (void)end;
}

void jobs_start(unsigned threads)
{
    struct team_member *members = memory_map_array(threads, sizeof(*members));
    int error = team_start(&team, members, threads, STACK_BYTES);

    if (error)
        stress_fail("cannot start %u threads: %s", threads, strerror(error));
    jobs_run(NULL, job_none, 0); /* Every thread is running before anything is measured. */
}

void jobs_stop(void)
{
    team_dismiss(&team, NULL, NULL);
    team_join(&team);
    memory_unmap_array(team.members, team.size, sizeof(*team.members));
    progress_clear();
}

void jobs_signal_next(unsigned thread, int signal)
{
    pthread_kill(team.members[(thread + 1) % team.size].id, signal);
}
