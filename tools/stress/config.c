/* The options, their defaults, and the checks that involve more than one of them. */
#include "config.h"

#include <err.h>
#include <inttypes.h>
#include <stdlib.h>
#include <unistd.h>

struct config config = {.size = {4, 256}, .rounds = 1, .trim = 10, .threads = 2, .seed = 1};

const char *const order_names[] = {"forward", "reverse", "alternating", "random", NULL};
const char *const init_names[] = {"zero", "same", "distinct", NULL};
const char *const policy_names[] = {"auto", "cow-zero", "cow-init", NULL};

#define LARGEST_STRIDE "the largest stride, 16 MiB (PCPU_MAX_STRIDE)"

static const struct option_spec options[] = {
    {"objects", 'n', "N", "live objects (1M; with --soak, at most 20k)", .count = &config.objects,
     .min = 1, .max = 1000000000},
    {"size", 's', "MIN[-MAX]", "bytes in an object (4-256)", .byte_bounds = &config.size, .min = 1,
     .max = PCPU_MAX_STRIDE, .limit = LARGEST_STRIDE},
    {"align", 'a', "BYTES", "a power of two up to a page (0: natural)", .bytes = &config.align},
    {"init", 'i', "VALUE",
     "initial values: zero (default), the same non-zero\none, or distinct ones",
     .choice = &config.init, .choices = init_names},
    {"order", 'o', "ORDER", "of frees: forward (default), reverse, alternating\nor random",
     .choice = &config.order, .choices = order_names},
    {"untouched", 'u', NULL, "do not write the objects in the timed rounds",
     .flag = &config.untouched},
    {"churn", 0, "N", "replace N random objects before the frees (0)", .count = &config.churn},
    {"rounds", 'r', "N", "timed rounds; all but the first are warm (1)", .count = &config.rounds,
     .min = 1, .max = 1000000},
    {"trim", 0, "N",
     "end by filling the pool, leaving an object on one\n"
     "page in N and trimming (10; 0 skips this)",
     .count = &config.trim, .max = 1000000},
    {"soak", 0, "N",
     "instead of rounds, run N verified operations among\n"
     "signals, forks, trims and dumps",
     .count = &config.soak, .min = 1, .max = INT64_MAX / 2},
    {"threads", 't', "N", "threads that share the work (2)", .count = &config.threads, .min = 1,
     .max = 4096},
    {"cpus", 'c', "N", "CPUs that the pool is configured for (this machine's)",
     .count = &config.cpus, .min = 1, .max = PCPU_MAX_CPUS},
    {"active", 0, "N", "CPUs in use, whose copies are written (2)", .count = &config.active,
     .min = 1, .max = PCPU_MAX_CPUS},
    {"policy", 'p', "POLICY", "populate policy: auto (default), cow-zero, cow-init",
     .choice = &config.policy, .choices = policy_names},
    {"stride", 0, "BYTES", "a power of two from a page to 16M (2M)", .bytes = &config.stride,
     .max = PCPU_MAX_STRIDE, .limit = LARGEST_STRIDE},
    {"reserve", 0, "BYTES", "empty pages that the pool keeps (its default)",
     .bytes = &config.reserve},
    {"seed", 0, "N", "of the sizes, values and random choices (1)", .count = &config.seed},
    {"dump", 'd', "FILE", "save the statistics at the peak; - prints them", .text = &config.dump},
    {0},
};

static const struct command command = {
    .summary = "Allocates, writes, verifies and frees per-CPU objects, and prints what that cost.",
    .epilogue =
        "Numbers may end in k, M or G: powers of 1,000, or of 1,024 for bytes (or KiB...).\n"
        "Exit status: 0 if all is well, 1 after a fault, 2 for a bad command line.",
    .options = options,
};

static bool has_one_bit(uint64_t value)
{
    return __builtin_popcountll(value) == 1;
}

/* Being killed for want of memory says less than this does. */
static void config_check_memory(uint64_t page_bytes)
{
    bool all_written = config.init != INIT_ZERO && config.policy == PCPU_POPULATE_COW_ZERO;
    bool none_written = config.untouched && !config.trim && config.init != INIT_DISTINCT;
    uint64_t copies = all_written ? config.cpus : none_written ? 0 : config.active;
    uint64_t mean_bytes = (config.size.low + config.size.high) / 2;
    double needed = (double)(mean_bytes > config.align ? mean_bytes : config.align) *
                    (double)(config.objects * copies);
    double present = (double)sysconf(_SC_PHYS_PAGES) * (double)page_bytes;

    if (present > 0 && needed > present)
        options_fail("--objects and --size need %.1f GiB on %" PRIu64
                     " CPUs; this machine has %.1f GiB",
                     needed / (1 << 30), copies, present / (1 << 30));
}

static void config_check(void)
{
    uint64_t page_bytes = (uint64_t)sysconf(_SC_PAGESIZE);

    if (config.align && (!has_one_bit(config.align) || config.align > page_bytes))
        options_fail("--align: %" PRIu64 " is not a power of two up to %" PRIu64, config.align,
                     page_bytes);
    if (config.stride && (!has_one_bit(config.stride) || config.stride < page_bytes))
        options_fail("--stride: %" PRIu64 " is not a power of two from %" PRIu64, config.stride,
                     page_bytes);
    if (config.active > config.cpus)
        options_fail("--active: %" PRIu64 " is more than the pool's %" PRIu64 " CPUs",
                     config.active, config.cpus);
    if (config.soak && (config.churn || config.rounds > 1 || config.order || config.untouched))
        options_fail("--soak excludes --churn, --order, --rounds and --untouched");
    config_check_memory(page_bytes);
}

void config_parse(int argc, char **argv)
{
    options_parse(&command, argc, argv);
    if (!config.objects)
        config.objects = config.soak ? 20000 : 1000000;
    if (!config.cpus)
        config.cpus = (uint64_t)pcpu_nr_cpus();
    if (!config.active)
        config.active = config.cpus > 1 ? 2 : 1;
    config_check();
}

struct pcpu_pool *config_create_pool(void)
{
    struct pcpu_stats stats;
    struct pcpu_pool *pool = pcpu_pool_create(&(struct pcpu_pool_attr){
        .name = "stress",
        .nr_cpus = (int)config.cpus,
        .stride = config.stride,
        .populate = (enum pcpu_populate)config.policy,
        .reserve_bytes = config.reserve,
    });

    if (!pool || pcpu_pool_stats(pool, &stats))
        err(EXIT_FAILURE, "cannot create the pool");
    if (config.size.high > stats.dyn_size)
        options_fail("--size: %" PRIu64 " is more than the %" PRIu64 " bytes that a stride holds",
                     config.size.high, stats.dyn_size);
    for (int cpu = 0; cpu < (int)config.active; cpu++)
        pcpu_activate(cpu);
    return pool;
}
