/* The live file as PCPU_STATS_FILE starts it, in a program that makes no call for it. */
#include <limits.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "folder.h"

static char *program(void)
{
    static char path[PATH_MAX];

    memset(path, 0, sizeof(path));
    require(readlink("/proc/self/exe", path, sizeof(path) - 32) > 0);

    char *slash = strrchr(path, '/');

    require(slash);
    snprintf(slash, 32, "/stats-program");
    return path;
}

static void execute(void *argv)
{
    execv(*(char **)argv, argv);
    abort();
}

/* Requires success, and returns what the command said on standard error. */
static const char *run(const char *path, char **argv)
{
    static struct child_result result;

    setenv("PCPU_STATS_FILE", path, 1);
    child_capture(execute, argv, &result);
    ck_assert_int_eq(result.status, 0);
    return result.output;
}

static const char *run_alone(const char *path)
{
    return run(path, (char *[]){program(), "alone", NULL});
}

TEST(the_setting_leaves_a_dump_at_exit)
{
    folder_enter();
    ck_assert_str_eq(run_alone("stats"), "");
    ck_assert_uint_eq(field(after(file_text("stats"), "Start of pool \"alone\""), "nr_alloc"), 1);
    ck_assert_uint_eq(occurrences(file_text("stats"), "Blocks:"), 0);
    folder_leave(1);
}

TEST(the_name_or_a_setting_chooses_prometheus)
{
    folder_enter();
    ck_assert_str_eq(run_alone("a.prom"), "");
    after(file_text("a.prom"), "name=\"alone\"} 1\n");
    setenv("PCPU_STATS_FORMAT", "prometheus", 1);
    ck_assert_str_eq(run_alone("a.json"), "");
    after(file_text("a.json"), "name=\"alone\"} 1\n");
    folder_leave(2);
}

TEST(settings_choose_the_format_the_maps_and_the_series)
{
    folder_enter();
    setenv("PCPU_STATS_MAPS", "1", 1);
    setenv("PCPU_STATS_SERIES", "1", 1);
    setenv("PCPU_STATS_INTERVAL_MS", "100000", 1);
    ck_assert_str_eq(run_alone("a.json"), "");
    after(file_text("a.json"), "\"blocks\":[{");
    ck_assert_uint_eq(occurrences(file_text("a.json.series"), "\n"), 2);

    setenv("PCPU_STATS_FORMAT", "text", 1);
    run_alone("a.json");
    after(file_text("a.json"), "\nBlocks:\n");
    ck_assert_uint_eq(occurrences(file_text("a.json.series"), "\n"), 2);

    setenv("PCPU_STATS_FORMAT", "json", 1);
    run_alone("b");
    after(file_text("b"), "{\"format\":\"pcpu-stats\"");
    folder_leave(4);
}

#ifdef MALLOC_LIBRARY
TEST(a_program_with_a_preloaded_heap_keeps_the_file_too)
{
    folder_enter();
    setenv("LD_PRELOAD", MALLOC_LIBRARY, 1);
    ck_assert_str_eq(run("stats", (char *[]){"/bin/cp", program(), "copy", NULL}), "");
    ck_assert_uint_gt(field(after(file_text("stats"), "Start of heap \"default\""), "nr_alloc"), 0);
    folder_leave(2);
}
#else
TEST(a_program_with_a_preloaded_heap_keeps_the_file_too)
{
    test_skip("a sanitized or cross-compiled libpcpu-malloc is not preloaded");
}
#endif

TEST(a_bad_setting_is_named_and_the_default_serves)
{
    folder_enter();
    setenv("PCPU_STATS_INTERVAL_MS", "soon", 1);
    ck_assert_uint_eq(occurrences(run_alone("stats"), "PCPU_STATS_INTERVAL_MS"), 1);
    after(file_text("stats"), "\"alone\"");
    folder_leave(1);
}

static const struct {
    const char *path, *message;
} bad_paths[] = {
    {"missing/stats", "missing/stats\": No such file or directory\n"},
    {"new\nline/stats", "new\\u000aline/stats\": No such file or directory\n"},
    {".", ".\": not a regular file\n"},
    {"stats.%d", "\"stats.%d\": % must be followed by p or %\n"},
};

TEST_LOOP(a_bad_path_gets_one_message_and_the_program_runs_on, COUNT_OF(bad_paths))
{
    folder_enter();

    const char *output = run_alone(bad_paths[_i].path);

    ck_assert_str_eq(after(output, bad_paths[_i].message), "");
    ck_assert_uint_eq(occurrences(output, "\n"), 1);
    folder_leave(0);
}

TEST(a_program_that_inherits_the_setting_leaves_the_file_alone)
{
    folder_enter();
    setenv("PCPU_STATS_SERIES", "1", 1);
    ck_assert_str_eq(run("stats", (char *[]){program(), "parent", program(), "child", NULL}), "");
    after(file_text("stats"), "\"parent\"");
    ck_assert_uint_eq(occurrences(file_text("stats.series"), "\"child\""), 0);
    folder_leave(2);
}

TEST(with_the_pid_in_the_path_each_program_has_a_file)
{
    folder_enter();
    run("stats.%p", (char *[]){program(), "parent", program(), "child", NULL});
    folder_leave(2);
}

TEST(a_set_uid_program_ignores_the_setting)
{
    const uid_t nobody = 65534;
    struct statvfs mount;

    require(statvfs("/tmp", &mount) == 0);
    if (UNDER_SANITIZER)
        test_skip("a sanitizer does not work in a set-uid program");
    if (geteuid() != 0)
        test_skip("only root can make a set-uid program for another user");
    if (mount.f_flag & (ST_NOSUID | ST_NOEXEC))
        test_skip("/tmp is mounted nosuid or noexec");
    folder_enter();
    run("", (char *[]){"/bin/cp", program(), "copy", NULL});
    require(chown(".", nobody, 0) == 0 && chown("copy", nobody, 0) == 0);
    run("plain", (char *[]){"./copy", "name", NULL});
    ck_assert(file_text("plain"));

    require(chmod("copy", S_ISUID | 0755) == 0);
    ck_assert_str_eq(run("privileged", (char *[]){"./copy", "name", NULL}), "");
    ck_assert(!file_text("privileged"));
    folder_leave(2);
}
