/* The text that the library reads and writes: CPU lists, settings and reports. */
#include "os/init.h"
#include "os/parse.h"
#include "os/report.h"
#include "os/settings.h"
#include "support/support.h"

TEST(cpu_lists)
{
    static const struct {
        const char *text;
        size_t count;
        uint64_t bits;
    } good[] = {{"0", 1, 1}, {"0-3,8\n", 9, 0x10f}, {"5,1-1", 6, 0x22}, {"0-63", 64, UINT64_MAX}};
    static const char *const bad[] = {
        "", "\n", "3-1", "0-", "-1", "1,", "1,,2", "1 ", "1\n2", "64", "18446744073709551616",
    };

    for (size_t i = 0; i < COUNT_OF(good); i++) {
        uint64_t bits = 0;

        require(parse_list(good[i].text, &bits, 64) == good[i].count && bits == good[i].bits);
    }
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        require_msg(!parse_list(bad[i], &(uint64_t){0}, 64), "\"%s\" was taken", bad[i]);
}

TEST(sizes)
{
    static const char *const bad[] = {"",    "K",     "-1",           "1Ki",           "1T",
                                      " 1",  "1.5M",  "17179869184G", "1iB",           "1KiBB",
                                      "1BK", "1 MiB", "MiB",          "17179869184GiB"};
    size_t size;

    require(parse_size("0", &size) && size == 0);
    require(parse_size("18446744073709551615", &size) && size == SIZE_MAX);
    require(parse_size("3k", &size) && size == 3 * KIB);
    require(parse_size("5G", &size) && size == 5 * KIB * MIB);
    require(parse_size("64MiB", &size) && size == 64 * MIB);
    require(parse_size("1gib", &size) && size == KIB * MIB);
    require(parse_size("7KB", &size) && size == 7 * KIB);
    require(parse_size("512B", &size) && size == 512);
    require(parse_size("2M", &size) && size == 2 * MIB);
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        require_msg(!parse_size(bad[i], &size) && size == 2 * MIB, "\"%s\" was taken", bad[i]);
}

TEST(choices)
{
    require(parse_choice("scan", "scan|read") == 0 && parse_choice("read", "scan|read") == 1);
    require(parse_choice("sca", "scan|read") == -1 && parse_choice("reads", "scan|read") == -1);
    require(parse_choice("", "scan|read") == -1 && parse_choice("scan|read", "scan|read") == -1);
}

static void do_nothing(void)
{
}

static void read_flag(void *text)
{
    os_init(do_nothing);
    setenv("PCPU_EXAMPLE", text, 1);
    require(setting_flag("PCPU_EXAMPLE", true) && !setting_flag("PCPU_UNSET", false));
}

TEST(a_bad_setting_is_named_on_one_line_and_ignored)
{
    struct child_result result;

    child_capture(read_flag, "", &result);
    require(result.status == 0 && !*result.output);
    child_capture(read_flag, "no\n\033%s", &result);
    require(result.status == 0);
    ck_assert_str_eq(result.output, "pcpu: ignoring PCPU_EXAMPLE=no\\x0a\\x1b%s: expected 0|1\n");
}

static void fault(void *name)
{
    report_fault(&(struct label){"pool", name}, "double free", (void *)0x40);
}

TEST(a_fault_is_one_line_however_long_the_name)
{
    char name[2000] = {0};

    expect_abort(fault, "a", "pcpu: double free at 0x40 in pool \"a\"");
    memset(name, '\n', sizeof(name) - 1);
    expect_abort(fault, name, "pcpu: double free at 0x40 in pool *");
}
