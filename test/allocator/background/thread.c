/* How the background thread starts and ends. */
#include "allocator/background/fixture.h"

#include <signal.h>
#include <stdio.h>
#include <sys/resource.h>
#include <sys/wait.h>

/* glibc takes this out of every thread's stack, and it is more than the background thread's. */
_Thread_local volatile char large_tls[512 * KIB];

static void require_no_background(void *unused)
{
    uint64_t before = clock_advanced_ms();

    (void)unused;
    usleep(10000);
    require(clock_advanced_ms() == before);
}

/* A joined thread stays in the kernel's count for a moment. */
static void await_thread_count(size_t count)
{
    while (thread_count() != count)
        usleep(100);
}

TEST(it_is_off_at_first_and_starts_and_stops_any_number_of_times)
{
    size_t with_it;

    large_tls[0] = 1;
    pcpu_heap_free(pcpu_heap_alloc(NULL, 8));
    require(pcpu_set_background_thread(false) == 0);
    require_no_background(NULL);
    for (int round = 0; round < 2; round++) {
        start_background();
        with_it = thread_count();
        start_background();
        require(thread_count() == with_it);
        require(pcpu_set_background_thread(false) == 0);
        require_no_background(NULL);
        await_thread_count(with_it - 1);
    }
}

TEST(a_refused_thread_is_an_error_and_a_later_call_may_succeed)
{
    struct rlimit old;

    if (UNDER_SANITIZER)
        test_skip("a sanitizer needs address space");
    require(getrlimit(RLIMIT_AS, &old) == 0);
    require(setrlimit(RLIMIT_AS, &(struct rlimit){0, old.rlim_max}) == 0);

    int status = pcpu_set_background_thread(true), error = errno;

    require(setrlimit(RLIMIT_AS, &old) == 0);
    if (status == 0)
        test_skip("the limit on address space is not enforced");
    require(error == EAGAIN);
    start_background();
}

/* A signal for the process goes to any thread that does not block it, and this one would kill. */
TEST(it_takes_no_signal)
{
    sigset_t set, old;

    start_background();
    sigemptyset(&set);
    sigaddset(&set, SIGUSR1);
    pthread_sigmask(SIG_BLOCK, &set, &old);
    require(!sigismember(&old, SIGUSR1));
    kill(getpid(), SIGUSR1);
    pass_ms(2000);
    require(sigtimedwait(&set, NULL, &(struct timespec){0}) == SIGUSR1);
}

static void see_it_run_and_stop_it(void *unused)
{
    deadline(3);
    pass_ms(1000);
    require(pcpu_set_background_thread(false) == 0);
    require_no_background(unused);
}

static bool wanted_in_child;

static void set_in_child(void)
{
    require(pcpu_set_background_thread(wanted_in_child) == 0);
}

static void require_wanted_threads(void *unused)
{
    (void)unused;
    require(thread_count() == 1U + wanted_in_child);
}

TEST_LOOP(an_earlier_fork_handler_decides_for_the_child, 2)
{
    if (UNDER_TSAN)
        test_skip("ThreadSanitizer ends such a child");
    wanted_in_child = _i;
    pthread_atfork(NULL, NULL, set_in_child);
    start_background();
    child_join(child_start(require_wanted_threads, NULL));
}

TEST(a_child_has_one_if_its_parent_had)
{
    if (UNDER_TSAN)
        test_skip("ThreadSanitizer allows no thread in the child of a threaded process");
    start_background();
    child_join(child_start(see_it_run_and_stop_it, NULL));
    see_it_run_and_stop_it(NULL);
    child_join(child_start(require_no_background, NULL));
}

static void end_main_thread(void *path)
{
    start_background();
    require(!path || pcpu_stats_file_start(path, 0, 1) == 0);
    alarm(0); /* No thread would be left to take the signal. */
    pthread_exit(NULL);
}

TEST_LOOP(it_does_not_outlive_the_programs_threads_even_beside_the_statistics_writer, 2)
{
    char folder[] = "/tmp/pcpu-background-XXXXXX", path[64];

    if (UNDER_SANITIZER)
        test_skip("sanitizers keep threads or state of their own past the main thread");
    require(mkdtemp(folder));
    (void)snprintf(path, sizeof(path), "%s/stats", folder);
    deadline(3);
    child_join(child_start(end_main_thread, _i ? path : NULL));
    require((!_i || unlink(path) == 0) && rmdir(folder) == 0);
}

static void start_and_leave_a_thread(void *unused)
{
    (void)unused;
    start_background();
    leave_another_thread();
}

TEST(it_goes_on_while_any_thread_of_the_program_does)
{
    struct child_result result;

    if (UNDER_SANITIZER)
        test_skip("sanitizers keep threads or state of their own past the main thread");
    child_capture(start_and_leave_a_thread, NULL, &result);
    ck_assert_int_eq(result.status, W_EXITCODE(EXIT_OUTLIVED, 0));
}

#ifdef MALLOC_LIBRARY
static void run_preloaded_shell(void *unused)
{
    (void)unused;
    deadline(3);
    setenv("LD_PRELOAD", MALLOC_LIBRARY, 1);
    setenv("PCPU_BACKGROUND_THREAD", "1", 1);
    execl("/bin/sh", "sh", "-c", "until grep -q pcpu-background /proc/$$/task/*/comm; do :; done",
          NULL);
    abort();
}

TEST(the_setting_starts_it_in_a_program_with_a_preloaded_heap)
{
    child_join(child_start(run_preloaded_shell, NULL));
}
#else
TEST(the_setting_starts_it_in_a_program_with_a_preloaded_heap)
{
    test_skip("a sanitized or cross-compiled libpcpu-malloc is not preloaded");
}
#endif
