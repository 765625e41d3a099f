/* The live file as pcpu_stats_file_start() starts it. */
#include <glob.h>
#include <limits.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <sys/mount.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "folder.h"

#define NEVER_MS UINT_MAX

static void make_pool(const char *name)
{
    struct pcpu_pool *pool = pcpu_pool_create(&(struct pcpu_pool_attr){.name = name});

    require(pool && pcpu_pool_alloc(pool, 8, 0));
}

static void start(const char *path, unsigned flags, unsigned interval_ms)
{
    require_msg(pcpu_stats_file_start(path, flags, interval_ms) == 0, "errno %d", errno);
}

TEST(the_file_is_there_at_once_follows_the_program_and_is_private)
{
    struct stat status;

    folder_enter();
    umask(0);
    start("stats", PCPU_STATS_SERIES, 1);
    ck_assert_uint_eq(field(file_text("stats"), "pid"), getpid());
    make_pool("later");
    wait_for("stats", "End of pool \"later\"", 1);
    pcpu_stats_file_stop();

    ck_assert(stat("stats", &status) == 0 && (status.st_mode & 07777) == 0600);
    ck_assert(stat("stats.series", &status) == 0 && (status.st_mode & 07777) == 0600);
    folder_leave(2);
}

TEST(stopping_writes_a_last_dump_and_keeps_nothing_open)
{
    size_t descriptors = descriptor_count();

    folder_enter();
    pcpu_stats_file_stop();
    for (int round = 0; round < 2; round++) {
        start("stats", 0, NEVER_MS);
        ck_assert_uint_eq(descriptor_count(), descriptors);
        require_error(pcpu_stats_file_start("other", 0, 0), -1, EALREADY);
        make_pool("last");
        pcpu_stats_file_stop();
        ck_assert_uint_eq(occurrences(file_text("stats"), "End of pool \"last\""), round + 1);
    }
    folder_leave(1);
}

TEST(a_reader_never_sees_half_a_dump)
{
    folder_enter();
    for (int i = 0; i < 50; i++)
        make_pool("filler");
    start("stats", PCPU_STATS_MAPS, 1);
    for (uint64_t changes = 0, last_ms = 0; changes < 50;) {
        const char *text = file_text("stats");
        uint64_t time_ms = field(text, "time_ms");

        require(occurrences(text, "End of ") == field(text, "nr_allocators"));
        changes += time_ms != last_ms;
        last_ms = time_ms;
    }
    pcpu_stats_file_stop();
    folder_leave(1);
}

TEST(the_path_takes_the_pid_and_survives_a_change_of_folder)
{
    folder_enter();
    start("100%%.%p", 0, NEVER_MS);
    require(mkdir("elsewhere", 0700) == 0 && chdir("elsewhere") == 0);
    make_pool("moved");
    pcpu_stats_file_stop();
    after(file_text(name_with_pid("../100%.", getpid())), "\"moved\"");
    folder_leave(1);
}

TEST(a_refused_start_names_the_cause_and_replaces_nothing)
{
    char long_path[2 * PATH_MAX] = "";
    struct stat status;

    memset(long_path, 'x', sizeof(long_path) - 1);
    folder_enter();
    require(mkfifo("fifo", 0600) == 0 && symlink("target", "link") == 0);
    require_error(pcpu_stats_file_start(NULL, 0, 0), -1, EINVAL);
    require_error(pcpu_stats_file_start("", 0, 0), -1, EINVAL);
    require_error(pcpu_stats_file_start("stats", 1 << 20, 0), -1, EINVAL);
    require_error(pcpu_stats_file_start("stats%", 0, 0), -1, EINVAL);
    require_error(pcpu_stats_file_start("fifo", 0, 0), -1, EINVAL);
    require_error(pcpu_stats_file_start("link", 0, 0), -1, EINVAL);
    require_error(pcpu_stats_file_start("missing/stats", 0, 0), -1, ENOENT);
    require_error(pcpu_stats_file_start(long_path, 0, 0), -1, ENAMETOOLONG);
    ck_assert(lstat("fifo", &status) == 0 && S_ISFIFO(status.st_mode));

    start("stats", 0, 0);
    pcpu_stats_file_stop();
    folder_leave(3);
}

TEST(the_series_gains_a_line_of_counts_with_each_dump)
{
    folder_enter();
    make_pool("followed");
    start("stats", PCPU_STATS_SERIES, 1);
    wait_for("stats.series", "\n", 5);
    pcpu_stats_file_stop();

    const char *series = file_text("stats.series");

    ck_assert_uint_eq(occurrences(series, "\"followed\""), occurrences(series, "]}\n"));
    ck_assert_uint_eq(occurrences(series, "\"chunks\""), 0);
    folder_leave(2);
}

/* A signal for the process goes to any thread that does not block it, and this one would kill. */
TEST(the_writer_takes_no_signal)
{
    sigset_t set, old;

    folder_enter();
    start("stats", PCPU_STATS_SERIES, 1);
    sigemptyset(&set);
    sigaddset(&set, SIGUSR1);
    pthread_sigmask(SIG_BLOCK, &set, &old);
    ck_assert(!sigismember(&old, SIGUSR1));
    kill(getpid(), SIGUSR1);
    wait_for("stats.series", "\n", occurrences(file_text("stats.series"), "\n") + 2);
    ck_assert_int_eq(sigtimedwait(&set, NULL, &(struct timespec){0}), SIGUSR1);
    pcpu_stats_file_stop();
    folder_leave(2);
}

/*
 * A thread's start-up calls malloc(). AddressSanitizer's has no fork handlers, so a child that is
 * forked meanwhile may wait for its lock for ever. The writer names itself once that is over.
 */
static void wait_for_the_writer(void)
{
    for (bool named = false; !named; usleep(1000)) {
        glob_t paths;

        require(glob("/proc/self/task/*/comm", 0, NULL, &paths) == 0);
        for (size_t i = 0; i < paths.gl_pathc; i++) {
            FILE *file = fopen(paths.gl_pathv[i], "r");
            char name[32];

            require(file && fgets(name, sizeof(name), file) && fclose(file) == 0);
            named = named || !strcmp(name, "pcpu-stats\n");
        }
        globfree(&paths);
    }
}

static void make_pool_and_exit(void *name)
{
    make_pool(name);
    exit(0);
}

static void find_the_file_busy(void *path)
{
    require_error(pcpu_stats_file_start(path, 0, 0), -1, EBUSY);
    pcpu_stats_file_stop();
    make_pool_and_exit("child");
}

TEST(a_forked_child_leaves_its_parents_file_alone)
{
    folder_enter();
    start("stats", 0, NEVER_MS);
    wait_for_the_writer();
    child_join(child_start(find_the_file_busy, "stats"));
    ck_assert_uint_eq(field(file_text("stats"), "pid"), getpid());
    pcpu_stats_file_stop();
    folder_leave(1);
}

TEST(with_the_pid_in_the_path_a_forked_child_keeps_its_own)
{
    if (UNDER_TSAN)
        test_skip("ThreadSanitizer allows no thread in the child of a threaded process");
    folder_enter();
    start("stats.%p", 0, 1);
    wait_for_the_writer();

    pid_t child = child_start(make_pool_and_exit, "child");

    child_join(child);
    pcpu_stats_file_stop();
    after(file_text(name_with_pid("stats.", child)), "End of pool \"child\"");
    ck_assert_uint_eq(occurrences(file_text(name_with_pid("stats.", getpid())), "child"), 0);
    folder_leave(2);
}

static void exit_before_the_writer(void *path)
{
    start(path, 0, 1);
    make_pool("orphan");
    pthread_exit(NULL);
}

TEST(the_writer_does_not_outlive_the_programs_threads)
{
    if (UNDER_SANITIZER)
        test_skip("sanitizers keep threads or state of their own past the main thread");
    folder_enter();
    child_join(child_start(exit_before_the_writer, "stats"));
    after(file_text("stats"), "\"orphan\"");
    folder_leave(1);
}

/* Outgrows the space for the file, and stays so for many dumps. */
static void outgrow(const char *path)
{
    const size_t pools = 200;

    start(path, 0, 1);
    for (size_t i = 0; i < pools; i++)
        make_pool("filler");
    usleep(100000);
    pcpu_stats_file_stop();
    require(field(file_text(path), "nr_allocators") < pools);
    require(pcpu_stats_file_start(path, 0, 1) == -1);
}

static void require_one_message(child_body *body, const char *cause)
{
    struct child_result result;

    child_capture(body, NULL, &result);
    ck_assert_int_eq(result.status, 0);
    ck_assert_str_eq(after(result.output, cause), "\n");
    ck_assert_uint_eq(occurrences(result.output, "\n"), 1);
}

static void outgrow_the_size_limit(void *unused)
{
    (void)unused;
    require(setrlimit(RLIMIT_FSIZE, &(struct rlimit){64 * KIB, 64 * KIB}) == 0);
    outgrow("stats");
}

TEST(a_size_limit_gets_one_message_and_leaves_the_last_whole_dump)
{
    folder_enter();
    require_one_message(outgrow_the_size_limit, "/stats\": File too large");
    folder_leave(1);
}

static void outgrow_the_disk(void *unused)
{
    (void)unused;
    outgrow("disk/stats");
}

TEST(a_full_disk_gets_one_message_and_leaves_the_last_whole_dump)
{
    folder_enter();
    require(mkdir("disk", 0700) == 0);
    if (unshare(CLONE_NEWNS) != 0 || mount("none", "/", "none", MS_REC | MS_PRIVATE, NULL) != 0 ||
        mount("none", "disk", "tmpfs", 0, "size=128k") != 0) {
        folder_leave(0);
        test_skip("mounting a small file system is not allowed");
    }
    require_one_message(outgrow_the_disk, "/stats\": No space left on device");
    require(umount("disk") == 0);
    folder_leave(0);
}

TEST(the_writer_recovers_when_the_path_does)
{
    folder_enter();
    require(mkdir("here", 0700) == 0);
    start("here/stats", 0, 1);
    require(freopen("messages", "w", stderr));
    while (unlink("here/stats") != 0 || rmdir("here") != 0)
        usleep(100);
    wait_for("messages", "No such file or directory\n", 1);
    require(mkdir("here", 0700) == 0);
    wait_for("here/stats", "Dump Info:", 1);
    pcpu_stats_file_stop();
    ck_assert_uint_eq(occurrences(file_text("messages"), "\n"), 1);
    folder_leave(2);
}
