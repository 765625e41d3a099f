/* The library's threads in a process that confines itself: chroot(), and namespaces. */
#include "allocator/background/fixture.h"
#include "support/container.h"

#include <dlfcn.h>
#include <stdio.h>
#include <sys/wait.h>

static char folder[] = "/tmp/pcpu-daemon-XXXXXX", path[64];

static void make_folder(void)
{
    require(mkdtemp(folder));
    (void)snprintf(path, sizeof(path), "%s/stats.%%p", folder);
}

static void remove_folder(void *unused)
{
    (void)unused;
    execlp("rm", "rm", "-r", folder, NULL);
    abort();
}

/* After chroot() */

/* Stands for a C library whose count of threads cannot be read. */
static bool hides_count;

__typeof__(dlsym) __real_dlsym, __wrap_dlsym;

void *__wrap_dlsym(void *handle, const char *name)
{
    return hides_count ? NULL : __real_dlsym(handle, name);
}

static void *exit_thread(void *unused)
{
    pthread_exit(unused);
}

/* The first pthread_exit() loads the unwinder, which the empty folder lacks. */
static void confine(void)
{
    pthread_t thread;

    require(pthread_create(&thread, NULL, exit_thread, NULL) == 0 && !pthread_join(thread, NULL));
    if (chroot(folder) != 0 || chdir("/") != 0)
        _exit(77);
}

/* Returns the status of a child that runs `body`. */
static int run_daemon(child_body *body, void *context)
{
    struct child_result result;

    if (UNDER_SANITIZER)
        test_skip("sanitizers keep threads or state of their own past the main thread");
    make_folder();
    deadline(10);
    child_capture(body, context, &result);
    child_join(child_start(remove_folder, NULL));
    if (result.status == W_EXITCODE(77, 0))
        test_skip("chroot() is not allowed");
    return result.status;
}

static void confine_and_end(void *with_writer)
{
    require(prctl(PR_SET_PDEATHSIG, SIGKILL) == 0);
    start_background();
    require(!with_writer || pcpu_stats_file_start(path, 0, 1) == 0);
    confine();
    alarm(0);
    pthread_exit(NULL);
}

TEST_LOOP(after_chroot_the_threads_do_not_outlive_the_program, 4)
{
    hides_count = _i / 2;
    ck_assert_int_eq(run_daemon(confine_and_end, _i % 2 ? path : NULL), 0);
}

static void confine_and_go_on(void *unused)
{
    (void)unused;
    start_background();
    confine();
    pass_ms(5000);
}

TEST(after_chroot_the_thread_goes_on_while_its_starter_does)
{
    hides_count = true;
    ck_assert_int_eq(run_daemon(confine_and_go_on, NULL), 0);
}

static void confine_and_leave_a_thread(void *unused)
{
    (void)unused;
    start_background();
    confine();
    leave_another_thread();
}

TEST(after_chroot_the_thread_goes_on_while_glibc_counts_another)
{
    if (!dlsym(RTLD_DEFAULT, "__nptl_nthreads"))
        test_skip("the C library does not export its count of threads");
    ck_assert_int_eq(run_daemon(confine_and_leave_a_thread, NULL), W_EXITCODE(EXIT_OUTLIVED, 0));
}

static void terminate_self(void)
{
    kill(getpid(), SIGTERM);
}

/* The exit handler runs in the background thread, which is then the only one. */
static void end_with_a_handler(void *blocks_sigterm)
{
    sigset_t set;

    sigemptyset(&set);
    sigaddset(&set, SIGTERM);
    require(signal(SIGTERM, SIG_DFL) != SIG_ERR && atexit(terminate_self) == 0);
    pthread_sigmask(blocks_sigterm ? SIG_BLOCK : SIG_UNBLOCK, &set, NULL);
    start_background();
    alarm(0);
    pthread_exit(NULL);
}

TEST_LOOP(sigterm_ends_the_exit_handlers_unless_the_program_blocked_it, 2)
{
    ck_assert_int_eq(run_daemon(end_with_a_handler, _i ? path : NULL), _i ? 0 : SIGTERM);
}

/* Namespaces */

static void use_own_thread(void *unused)
{
    (void)unused;
    require(thread_count() == 2);
    pass_ms(1000);
    require(pcpu_set_background_thread(false) == 0 && thread_count() == 1);
}

static void fork_a_sandbox(void *unused)
{
    start_background();
    container_enter(&(struct container){use_own_thread, unused});
}

TEST(a_child_with_its_parents_pid_has_a_thread_of_its_own)
{
    skip_without_containers();
    container_run(fork_a_sandbox, NULL);
}

/* This changes nothing, but has the same test for other threads as a new user namespace. */
static int unshare_if_alone(void)
{
    return unshare(CLONE_THREAD);
}

static void exit_unless_alone(void *unused)
{
    (void)unused;
    _exit(unshare_if_alone() != 0);
}

static void stop_threads_and_unshare(void *unused)
{
    (void)unused;
    require_error(unshare_if_alone(), -1, EINVAL);
    pcpu_stats_file_stop();
    require(pcpu_set_background_thread(false) == 0 && unshare_if_alone() == 0);
    for (int round = 0; round < (test_is_brief() ? 20 : 500); round++) {
        require(pcpu_set_background_thread(true) == 0);
        require(pcpu_set_background_thread(false) == 0 && unshare_if_alone() == 0);
    }
}

TEST(a_child_can_unshare_as_soon_as_it_has_stopped_the_threads)
{
    struct child_result result;

    child_capture(exit_unless_alone, NULL, &result);
    if (UNDER_SANITIZER || result.status != 0)
        test_skip("unshare() is refused, or a sanitizer or emulator has threads of its own");
    make_folder();
    start_background();
    require(pcpu_stats_file_start(path, 0, 0) == 0);
    child_join(child_start(stop_threads_and_unshare, NULL));

    pcpu_stats_file_stop();
    require(pcpu_set_background_thread(false) == 0);
    child_join(child_start(exit_unless_alone, NULL));
    child_join(child_start(remove_folder, NULL));
}
