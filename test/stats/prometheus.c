/* The Prometheus format: its values, its labels, and what promtool makes of it. */
#include <stdio.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "folder.h"

static const struct {
    const char *name, *label;
} names[] = {
    {"say \"hi\" \\ %s", "name=\"say \\\"hi\\\" \\\\ %s\"}"},
    {"a\"} 1\npcpu_chunks{a=\"", "name=\"a\\\"} 1\\npcpu_chunks{a=\\\"\"}"},
    {"\r\x1b[0m", "name=\"\\\\u000d\\\\u001b[0m\"}"},
    {"größe 计数", "name=\"größe 计数\"}"},
    {"\xff|\xc3\"", "name=\"\uFFFD|\uFFFD\\\"\"}"},
    {"\xfe|\xc4\"", "name=\"\uFFFD|\uFFFD\\\"\"}"},
    {"", "name=\"\"}"},
};

/* Two pools of each name, with objects of many classes, and a cache and a heap. */
static void make_allocators(void)
{
    for (size_t i = 0; i < 2 * COUNT_OF(names); i++) {
        struct pcpu_pool *pool =
            pcpu_pool_create(&(struct pcpu_pool_attr){.name = names[i / 2].name, .nr_cpus = 8});

        for (size_t size = 4; size <= (i ? 4 : 5000); size += 4) {
            *pcpu_ptr((char *)pcpu_pool_alloc(pool, size, 0), (int)(size / 4 % 8)) = 1;
            require(pcpu_pool_alloc(pool, size, 64));
            require(pcpu_pool_alloc_init(pool, size, 0, (char[5000]){1}));
        }
    }
    require(pcpu_cache_alloc(pcpu_cache_create("", 40, 0, 0)) && pcpu_heap_alloc(NULL, 100));
}

/* The value of the first sample of a metric that has these last labels. */
static uint64_t sample(const char *text, const char *metric, const char *labels)
{
    char start[64];

    snprintf(start, sizeof(start), "\npcpu_%s{", metric);
    return strtoull(after(after(text, start), labels), NULL, 10);
}

TEST(the_samples_are_the_dumps_fields_in_base_units)
{
    struct pcpu_pool *pool = pcpu_pool_create(&(struct pcpu_pool_attr){.name = "p", .nr_cpus = 4});
    struct pcpu_stats stats;
    const char *text;

    for (int i = 0; i < 5; i++)
        *pcpu_ptr((char *)pcpu_pool_alloc(pool, 24, 0), 3) = 1;
    pcpu_free(pcpu_pool_alloc(pool, 24, 0));
    require(pcpu_pool_stats(pool, &stats) == 0);
    text = dump_of_all(PCPU_STATS_PROMETHEUS | PCPU_STATS_MAPS);
    ck_assert_uint_eq(sample(text, "allocations_total", "name=\"p\"}"), 6);
    ck_assert_uint_eq(sample(text, "frees_total", "name=\"p\"}"), 1);
    ck_assert_uint_eq(sample(text, "class_live_objects", "name=\"p\",size=\"24\"}"), 5);
    ck_assert_uint_ge(sample(text, "cpu_populated_bytes", "cpu=\"3\"}"), page_bytes());
    ck_assert_uint_eq(sample(text, "populated_bytes", "name=\"p\"}"),
                      stats.populated_pages * page_bytes());
    after(text, "# TYPE pcpu_frees_total counter\n");
    after(text, "# TYPE pcpu_live_objects gauge\n");
    ck_assert_uint_eq(occurrences(dump_of_all(PCPU_STATS_PROMETHEUS), "cpu=\""), 0);
}

static int compare_lines(const void *a, const void *b)
{
    return strcmp(*(char *const *)a, *(char *const *)b);
}

TEST(names_stay_text_and_no_two_samples_have_one_series)
{
    static char text[MIB], *series[10000];
    size_t count = 0;

    make_allocators();
    require(pcpu_stats_format(text, sizeof(text), PCPU_STATS_PROMETHEUS | PCPU_STATS_MAPS) > 0);
    for (size_t i = 0; i < COUNT_OF(names); i++)
        after(text, names[i].label);
    ck_assert_uint_eq(occurrences(text, "\npcpu_chunks{"), 2 * COUNT_OF(names) + 2);
    for (char *line = strtok(text, "\n"); line; line = strtok(NULL, "\n"))
        if (*line != '#') {
            require(count < COUNT_OF(series));
            *strrchr(series[count++] = line, ' ') = '\0';
        }
    qsort(series, count, sizeof(*series), compare_lines);
    for (size_t i = 1; i < count; i++)
        ck_assert_str_ne(series[i - 1], series[i]);
}

TEST(a_series_stays_when_a_namesake_is_destroyed)
{
    struct pcpu_pool *first = pcpu_pool_create(NULL), *second = pcpu_pool_create(NULL);
    char line[256];

    require(pcpu_pool_alloc(second, 8, 0));
    require(sscanf(after(after(dump_of_all(PCPU_STATS_PROMETHEUS), "\npcpu_live_objects{"), "\n"),
                   "%255[^\n]", line) == 1);
    after(line, "} 1");
    pcpu_pool_destroy(first);
    after(dump_of_all(PCPU_STATS_PROMETHEUS), line);
}

TEST(two_formats_at_once_are_refused)
{
    const unsigned both = PCPU_STATS_PROMETHEUS | PCPU_STATS_JSON;

    require_error(pcpu_stats_format(NULL, 0, both), -1, EINVAL);
    require_error(pcpu_stats_dump_all(STDERR_FILENO, both), -1, EINVAL);
    require_error(pcpu_stats_file_start("/nonexistent/stats", both, 0), -1, EINVAL);
}

static mode_t mode_of(const char *path)
{
    struct stat status;

    require(stat(path, &status) == 0);
    return status.st_mode & 0777;
}

static void write_live_file(void)
{
    umask(022);
    require(pcpu_stats_file_start(
                "a.prom", PCPU_STATS_PROMETHEUS | PCPU_STATS_MAPS | PCPU_STATS_SERIES, 0) == 0);
    pcpu_stats_file_stop();
}

TEST(another_user_can_read_the_live_file_but_not_the_series)
{
    folder_enter();
    write_live_file();
    ck_assert_uint_eq(mode_of("a.prom"), 0644);
    ck_assert_uint_eq(mode_of("a.prom.series"), 0600);
    folder_leave(2);
}

static void run_promtool(void *unused)
{
    (void)unused;
    require(freopen("a.prom", "r", stdin));
    execlp("promtool", "promtool", "check", "metrics", NULL);
    _exit(77);
}

TEST_LOOP(promtool_accepts_it, 2)
{
    struct child_result result;

    folder_enter();
    if (_i)
        make_allocators();
    write_live_file();
    after(file_text("a.prom"), _i ? "\npcpu_cpu_populated_bytes{" : "# TYPE");
    child_capture(run_promtool, NULL, &result);
    folder_leave(2);
    if (WIFEXITED(result.status) && WEXITSTATUS(result.status) == 77)
        test_skip("there is no promtool");
    require_msg(!result.status, "promtool says: %s", result.output);
}
