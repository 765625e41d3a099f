/*
 * The main() of every suite: one Check case for each TEST(), in the order of definition. It prints
 * the report that docs/testing.md describes.
 *
 * Check has no result for a skipped test. A skip therefore travels from the test's process as a
 * failure with a marked message, and this file prints the results in Check's place.
 */
#include "support/support.h"

#include <inttypes.h>
#include <stdio.h>

#define SKIP_MARK "test_skip(): "

enum {
    TIMEOUT_SECONDS = 120, /* Only a hung test takes this long, even on a loaded machine. */
    EXIT_SKIPPED = 77,
};

struct counts {
    int passed, failed, skipped;
};

static Suite *suite;

void test_register(const TTest *test, int count)
{
    TCase *tcase = tcase_create(test->name);

    if (!suite)
        suite = suite_create(program_invocation_short_name);
    tcase_set_timeout(tcase, TIMEOUT_SECONDS);
    tcase_add_loop_test(tcase, test, 0, count);
    suite_add_tcase(suite, tcase);
}

void test_skip(const char *reason)
{
    ck_abort_msg(SKIP_MARK "%s", reason);
}

/* `iteration` is the `_i` of a TEST_LOOP(), and 0 for a TEST(). */
static void report(TestResult *result, int iteration, struct counts *counts)
{
    const char *name = tr_tcname(result), *message = tr_msg(result), *file = tr_lfile(result);

    if (tr_rtype(result) == CK_PASS) {
        counts->passed++;
    } else if (strncmp(message, SKIP_MARK, strlen(SKIP_MARK)) == 0) {
        counts->skipped++;
        (void)printf("SKIP %s[%d]: %s\n", name, iteration, message + strlen(SKIP_MARK));
    } else {
        counts->failed++;
        (void)printf("FAIL %s[%d]: %s%s:%d: %s\n", name, iteration,
                     tr_rtype(result) == CK_ERROR ? "after " : "", file ? file : "?",
                     tr_lno(result), message);
    }
}

int main(void)
{
    SRunner *runner = srunner_create(suite);
    struct counts counts = {0};

    srunner_run_all(runner, CK_SILENT);

    TestResult **results = srunner_results(runner);
    int nr_results = srunner_ntests_run(runner);
    for (int i = 0, first = 0; i < nr_results; i++) {
        if (strcmp(tr_tcname(results[i]), tr_tcname(results[first])) != 0)
            first = i;
        report(results[i], i - first, &counts);
    }
    free(results);
    srunner_free(runner);

    if (!nr_results)
        (void)puts("No test has the name in CK_RUN_CASE, or the suite is empty.");
    if (counts.failed)
        (void)printf("PCPU_TEST_SEED=%" PRIu64 "\n", test_seed());
    (void)printf("SUITE %d passed, %d failed, %d skipped\n", counts.passed, counts.failed,
                 counts.skipped);
    if (counts.failed || !nr_results)
        return EXIT_FAILURE;
    return counts.passed ? EXIT_SUCCESS : EXIT_SKIPPED;
}
