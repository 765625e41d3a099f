/* These tests cover the thread team and the random generator that tools and tests share. */
#include "common/team.h"
#include "support/support.h"

#include <sched.h>

enum {
    MAX_MEMBERS = 5,
    JOBS = 50
};

static void count_job(void *context, unsigned member)
{
    int *counts = context;

    if (member)
        sched_yield(); /* Member 0 is then likely to finish first, and has to wait. */
    counts[member]++;
}

TEST_LOOP(every_member_has_run_a_job_once_when_it_returns, MAX_MEMBERS)
{
    struct team_member members[MAX_MEMBERS];
    struct team team;
    int counts[MAX_MEMBERS] = {0}, size = _i + 1;

    require(team_start(&team, members, size, 0) == 0);
    for (int job = 1; job <= JOBS; job++) {
        team_run(&team, count_job, counts);
        for (int i = 0; i < MAX_MEMBERS; i++)
            require(counts[i] == (i < size ? job : 0));
    }
    team_dismiss(&team, count_job, counts);
    require(team_join(&team) == 0);
    for (int i = 0; i < size; i++)
        require(counts[i] == JOBS + (i > 0));
}

static void note_id_when_stopped(void *context, int index)
{
    pthread_t *ids = context;

    while (!threads_stopping())
        sched_yield();
    ids[index] = pthread_self();
    if (index == 0)
        pthread_exit(NULL);
}

TEST(background_threads_have_their_ids_and_may_exit_by_themselves)
{
    pthread_t expected[3], seen[3] = {0};
    struct threads *threads = threads_start(3, note_id_when_stopped, seen);

    for (int i = 0; i < 3; i++)
        expected[i] = threads_id(threads, i);
    threads_join(threads);
    for (int i = 0; i < 3; i++)
        require(pthread_equal(seen[i], expected[i]));
}

/* A change to these numbers would change what a seed of pcpu-stress means. */
TEST(the_generator_keeps_its_sequence)
{
    struct rng rng = {0};

    ck_assert_uint_eq(rng_next(&rng), 0xe220a8397b1dcdaf);
    ck_assert_uint_eq(rng_below(&rng, 1 << 16), 0x6e78);
    ck_assert_uint_eq(rng_between(&rng, 1000, 1255), 1006);
}
