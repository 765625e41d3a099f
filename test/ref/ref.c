#include "split/membarrier.h"
#include "split/split.h"

#include <pcpu/ref.h>
#include <signal.h>
#include <unistd.h>

enum {
    NR_HOLDERS = 3
};

static struct pcpu_ref *ref;
static int releases, started;
static bool holding[NR_HOLDERS]; /* Only the count orders these, which ThreadSanitizer checks. */

static void count_release(void *context)
{
    require(context == &releases);
    for (int i = 0; i < NR_HOLDERS; i++)
        require(!holding[i]);
    add_relaxed(&releases, 1);
}

static void create(void)
{
    releases = started = 0;
    ref = pcpu_ref_create(count_release, &releases);
    require(ref);
}

TEST_LOOP(the_last_put_after_the_kill_releases, MEMBARRIER_CASES)
{
    uint64_t start_ns;

    set_membarrier(_i);
    create();
    pin(0);
    pcpu_ref_get(ref);
    pcpu_ref_get(ref);
    require(pcpu_ref_try_get(ref));
    pin(1);
    pcpu_ref_put(ref);
    require(split_load((struct split_count *)ref) == SPLIT_ONE);
    start_ns = now_ns();
    errno = EDOM;
    pcpu_ref_kill(ref);
    require(errno == EDOM);
    require_settled(ref, _i, start_ns);
    require(!pcpu_ref_try_get(ref));
    pcpu_ref_get(ref);
    for (int left = 3; left; left--) {
        require(releases == 0);
        pcpu_ref_put(ref);
    }
    require(!pcpu_ref_try_get(ref));
    require(releases == 1);
    pcpu_ref_destroy(ref);
    pcpu_ref_destroy(NULL);
}

static void hold_until_killed(void *context, int index)
{
    (void)context;
    add_relaxed(&started, 1);
    for (unsigned round = 1; pcpu_ref_try_get(ref); round++) {
        holding[index] = true;
        pcpu_ref_get(ref);
        pcpu_ref_put(ref);
        if (round % 2048 == 0)
            usleep(1);
        require(!load_relaxed(&releases));
        holding[index] = false;
        pcpu_ref_put(ref);
    }
}

TEST_LOOP(a_kill_among_busy_holders_releases_once, MEMBARRIER_CASES)
{
    set_membarrier(_i);
    for (int left = _i == MEMBARRIER_REFUSED_LATER || test_is_brief() ? 8 : 30; left; left--) {
        struct threads *holders;

        create();
        holders = threads_start(NR_HOLDERS, hold_until_killed, NULL);
        while (load_relaxed(&started) < NR_HOLDERS)
            usleep(20);
        pcpu_ref_kill(ref);
        threads_join(holders);
        require(releases == 1);
        pcpu_ref_destroy(ref);
    }
}

static void destroy_in_release(void *context)
{
    pcpu_ref_destroy(ref);
    count_release(context);
}

static void put_once(void *context, int index)
{
    holding[index] = false;
    pcpu_ref_put(context);
}

/* The sanitizers report a put that touches the count after it has dropped its reference. */
TEST(release_may_destroy_the_count)
{
    for (int round = 1; round <= 50; round++) {
        struct threads *holders;

        ref = pcpu_ref_create(destroy_in_release, &releases);
        for (int i = 0; i < NR_HOLDERS; i++) {
            pcpu_ref_get(ref);
            holding[i] = true;
        }
        holders = threads_start(NR_HOLDERS, put_once, ref);
        pcpu_ref_kill(ref);
        threads_join(holders);
        require(releases == round);
    }
}

TEST(a_late_get_counts)
{
    set_membarrier(MEMBARRIER_REFUSED_LATER);
    create();
    pcpu_ref_get(ref);
    pcpu_ref_kill(ref);
    pcpu_counter_add(((struct split_count *)ref)->counter, SPLIT_ONE);
    pcpu_ref_put(ref);
    require(releases == 0);
    pcpu_ref_put(ref);
    require(releases == 1);
}

static void kill_it(void *context)
{
    pcpu_ref_kill(context);
    require(releases == 1);
}

TEST(a_child_has_its_own_count)
{
    create();
    child_join(child_start(kill_it, ref));
    require(releases == 0 && pcpu_ref_try_get(ref));
}

static void count_in_handler(int signal)
{
    (void)signal;
    if (add_relaxed(&started, 1) == 200) {
        pcpu_ref_kill(ref);
    } else if (pcpu_ref_try_get(ref)) {
        pcpu_ref_get(ref);
        pcpu_ref_put(ref);
        pcpu_ref_put(ref);
    }
}

static void get_and_put(void *context, int index)
{
    (void)index;
    while (pcpu_ref_try_get(context))
        pcpu_ref_put(context);
    while (!threads_stopping())
        usleep(100);
}

TEST(a_signal_handler_gets_puts_and_kills)
{
    struct threads *holder;

    create();
    require(sigaction(SIGUSR1, &(struct sigaction){.sa_handler = count_in_handler}, NULL) == 0);
    holder = threads_start(1, get_and_put, ref);
    while (load_relaxed(&started) < 200) {
        require(pthread_kill(threads_id(holder, 0), SIGUSR1) == 0);
        usleep(20);
    }
    threads_join(holder);
    require(releases == 1);
}

static void put_it(void *context)
{
    pcpu_ref_put(context);
}

static void get_it(void *context)
{
    pcpu_ref_get(context);
}

static void put_and_kill(void *context)
{
    pcpu_ref_put(context);
    pcpu_ref_kill(context);
}

TEST(misuse_is_reported)
{
    require_error(pcpu_ref_create(NULL, NULL), NULL, EINVAL);
    create();
    expect_abort(put_and_kill, ref, "*more puts than references*%p*", (void *)ref);
    kill_it(ref);
    expect_abort(put_it, ref, "*more puts than references*");
    expect_abort(get_it, ref, "*has been released*");
    expect_abort(kill_it, ref, "*second kill*");
}
