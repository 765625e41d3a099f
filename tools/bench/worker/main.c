/* A worker runs one workload on one allocator. pcpu-bench starts it; its options may change. */
#include "job.h"
#include "meter.h"
#include "process.h"
#include "workloads.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* clang-format off */
#define WORKLOADS(X) \
    X(recycle) X(bulk) X(refill) X(shuffle) X(churn) X(pipeline) X(server) X(add) X(scrape) \
    X(idle) X(holes) X(dense) X(sparse) X(decay) X(latency) X(paths) X(counters) X(metrics) \
    X(bounds) X(names)
/* clang-format on */
#define WORKLOAD_NAME(name) #name,
#define WORKLOAD_FUNCTION(name) workload_##name,

struct job job = {
    .sizes = {64, 64}, .count = 1, .live = 1, .threads = 1, .writers = 1, .touch = TOUCH_WORD};

static const char *const workload_choices[] = {WORKLOADS(WORKLOAD_NAME) NULL};
static void (*const workloads[])(void) = {WORKLOADS(WORKLOAD_FUNCTION)};
static const char *const touch_names[] = {"none", "word", "pages", "one", "all", NULL};
static const char *const scrape_names[] = {"each", "many", "array", NULL};
static const char *const variant_names[] = {"default", "keep", "cow-zero", "cow-init",
                                            "cid",     "file", NULL};

static int workload;
static uint64_t fill;
static const char *malloc_library;

static const struct option_spec options[] = {
    {"workload", 0, "NAME", "what to run", .choice = &workload, .choices = workload_choices},
    {"variant", 0, "NAME", "the allocator's setup", .choice = &job.variant,
     .choices = variant_names},
    {"malloc", 0, "LIBRARY", "the library that must serve malloc", .text = &malloc_library},
    {"sizes", 0, "LOW-HIGH", "bytes in an object", .byte_bounds = &job.sizes, .min = 4,
     .max = 1 << 30},
    {"align", 0, "N", "the alignment of a pool's objects", .count = &job.align, .max = 8},
    {"count", 0, "N", "operations in a pass", .count = &job.count, .min = 1},
    {"live", 0, "N", "objects that each thread holds", .count = &job.live, .min = 1,
     .max = UINT32_MAX},
    {"shared", 0, "N", "objects that any thread may replace", .count = &job.shared},
    {"threads", 0, "N", "threads", .count = &job.threads, .min = 1, .max = 4096},
    {"cpus", 0, "N", "copies of an object", .count = &job.cpus, .min = 2, .max = 8192},
    {"active", 0, "N", "CPUs to activate first", .count = &job.active, .max = 8192},
    {"writers", 0, "N", "CPUs that each thread writes on", .count = &job.writers, .min = 1,
     .max = 8192},
    {"distinct", 0, "0|1", "vary the initial value", .count = &job.distinct, .max = 1},
    {"window", 0, "N", "operations between cache evictions", .count = &job.window},
    {"min-ms", 0, "N", "how long a steady pass should last", .count = &job.min_ms, .max = 1000000},
    {"touch", 0, "WHAT", "what to write", .choice = &job.touch, .choices = touch_names},
    {"scrape", 0, "HOW", "how to sum counters", .choice = &job.scrape, .choices = scrape_names},
    {"counters", 0, "0|1", "use the subject's own counters", .count = &job.counters, .max = 1},
    {"histograms", 0, "N", "histograms", .count = &job.histograms, .max = 1 << 24},
    {"turnovers", 0, "N", "how often to replace every series", .count = &job.turnovers},
    {"fill", 0, "BYTE", "the initial value of every byte", .count = &fill, .max = 255},
    {0},
};

int main(int argc, char **argv)
{
    static const struct command command = {"Runs one job of pcpu-bench.", NULL, options};
    static unsigned char value[JOB_MAX_VALUE_BYTES];
    static char output[BUFSIZ];

    setvbuf(stdout, output, _IOFBF, sizeof(output));
    options_parse(&command, argc, argv);
    if (fill && job.sizes.high > sizeof(value))
        options_fail("--fill is for objects of up to %zu bytes", sizeof(value));
    if (job.active > job.cpus)
        options_fail("--active is more than --cpus");
    if (job.touch >= TOUCH_ONE && job.threads * job.writers > job.cpus)
        options_fail("--threads times --writers is more than --cpus");
    if (job.distinct && (!fill || job.touch < TOUCH_ONE || job.threads > 1))
        options_fail("--distinct needs --fill, --touch=one and one thread");
    if (job.counters && !job.cpus)
        options_fail("--counters needs --cpus");
    if (job.counters)
        process_confine(job.cpus);
    if (fill)
        job.value = memset(value, (int)fill, sizeof(value));
    if (malloc_library)
        process_require_malloc(malloc_library);

    process_become_threaded();
    lanes_start();
    subject_activate();
    meter_set_baseline();
    subject_prepare();
    workloads[workload]();
    subject_verify();
    process_describe();
    return fflush(stdout) ? EXIT_FAILURE : EXIT_SUCCESS;
}
