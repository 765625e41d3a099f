/* The report has three tables: time, memory and ratios. A row starts with its name. */
#include "report.h"

#include "config.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

static const char *const phase_names[NR_PHASES] = {"alloc", "write", "churn", "free"};

static void report_paths(void)
{
    unsigned paths = pcpu_paths();

    printf("paths    arrays by %s, indexed by %s; %s hint scan; populate map %s\n",
           paths & PCPU_PATH_RSEQ_ARRAYS ? "rseq" : "try-lock",
           paths & PCPU_PATH_CID ? "concurrency id" : "CPU",
           paths & PCPU_PATH_VECTOR_SCAN ? "vector" : "portable",
           paths & PCPU_PATH_PAGEMAP_SCAN   ? "scanned"
           : paths & PCPU_PATH_PAGEMAP_READ ? "read"
                                            : "assumed");
}

void report_setup(void)
{
    printf("objects  %" PRIu64 " of %" PRIu64, config.objects, config.size.low);
    if (config.size.high != config.size.low)
        printf("-%" PRIu64, config.size.high);
    printf(" bytes, align %" PRIu64 ", init %s, %s, order %s\n", config.align,
           init_names[config.init], config.untouched ? "untouched" : "written",
           config.soak ? "random" : order_names[config.order]);
    printf("pool     cpus %" PRIu64 ", active %" PRIu64 ", policy %s; threads %" PRIu64
           ", seed %" PRIu64 "\n",
           config.cpus, config.active, policy_names[config.policy], config.threads, config.seed);
    report_paths();
    fflush(stdout);
}

static void report_cost(const char *prefix, const char *name, const struct cost *cost)
{
    double count = (double)cost->count;

    if (cost->count)
        printf("%s%-*s %11" PRIu64 " %11.1f %11.1f %11.1f %11" PRIu64 "\n", prefix,
               *prefix ? 6 : 11, name, cost->count, (double)cost->wall_ns / 1e6,
               (double)cost->wall_ns / count, (double)cost->cpu_ns / count, cost->faults);
}

static struct cost round_total(const struct round *round)
{
    struct cost total = {.count = config.objects};

    for (int phase = 0; phase < NR_PHASES; phase++) {
        total.wall_ns += round->costs[phase].wall_ns;
        total.cpu_ns += round->costs[phase].cpu_ns;
        total.faults += round->costs[phase].faults;
    }
    return total;
}

static void report_round(const char *prefix, const struct round *round)
{
    struct cost total = round_total(round);

    for (int phase = 0; phase < NR_PHASES; phase++)
        report_cost(prefix, phase_names[phase], &round->costs[phase]);
    report_cost(prefix, "total", &total);
}

static int compare_rounds(const void *left, const void *right)
{
    uint64_t a = round_total(left).cpu_ns, b = round_total(right).cpu_ns;

    return (a > b) - (a < b);
}

static void report_times(struct round *rounds)
{
    size_t warm = config.rounds - 1;

    printf("\n%-11s %11s %11s %11s %11s %11s\n", "TIME", "count", "ms", "ns each", "CPU ns each",
           "faults");
    report_round("", rounds);
    qsort(rounds + 1, warm, sizeof(*rounds), compare_rounds);
    if (warm)
        report_round("warm-", &rounds[1 + (warm - 1) / 2]);
}

static double mib(double bytes)
{
    return bytes / (1 << 20);
}

static double resident_bytes(const struct results *results, const struct moment *moment)
{
    return (double)(moment->memory.resident_bytes - results->start.resident_bytes);
}

static double page_table_bytes(const struct results *results, const struct moment *moment)
{
    return (double)(moment->memory.page_table_bytes - results->start.page_table_bytes);
}

static double occupied_bytes(const struct moment *moment)
{
    return (double)(moment->stats.occupied_pages * moment->stats.atom_size);
}

static void report_moment(const char *name, const struct results *results,
                          const struct moment *moment)
{
    printf("%-11s %11.2f %11.2f %11.2f", name, mib((double)moment->live_bytes),
           mib(occupied_bytes(moment)), mib((double)moment->stats.metadata_bytes));
    if (results->memory_known)
        printf(" %11.2f %11.2f %8" PRId64, mib(resident_bytes(results, moment)),
               mib(page_table_bytes(results, moment)),
               moment->memory.mappings - results->start.mappings);
    putchar('\n');
}

static void report_memory(const struct results *results)
{
    printf("\n%-11s %11s %11s %11s", "MEMORY, MiB", "live", "occupied", "metadata");
    if (results->memory_known)
        printf(" %11s %11s %8s", "resident", "page tables", "mappings");
    putchar('\n');
    report_moment("peak", results, &results->peak);
    report_moment("freed", results, &results->freed);
    if (config.trim) {
        report_moment("refilled", results, &results->refilled);
        report_moment("thinned", results, &results->thinned);
        report_moment("trimmed", results, &results->trimmed);
    }
}

/* How much of the memory at `before`, page tables included, is gone at `after`. */
static double returned_percent(const struct results *results, const struct moment *before,
                               const struct moment *after)
{
    double held = resident_bytes(results, before) + page_table_bytes(results, before);
    double left = resident_bytes(results, after) + page_table_bytes(results, after);

    return held > 0 ? 100 * (1 - left / held) : 0;
}

static void report_ratios(const struct results *results)
{
    const struct moment *peak = &results->peak;
    const struct pcpu_stats *end = &results->freed.stats;

    printf("\nRATIOS\n");
    printf("packing     %7.3f  occupied over live at the peak (%.3f over the bytes requested)\n",
           occupied_bytes(peak) / (double)peak->live_bytes,
           occupied_bytes(peak) / (double)peak->requested_bytes);
    printf("metadata    %7.1f%% of the live bytes at the peak\n",
           100 * (double)peak->stats.metadata_bytes / (double)peak->live_bytes);
    printf("arrays      %7.1f%% of allocations and %.1f%% of frees stayed in a per-CPU array\n",
           100 * (double)end->alloc_cpu_cache / (double)end->nr_alloc,
           100 * (double)end->free_cpu_cache / (double)end->nr_dealloc);
    if (results->memory_known)
        printf("free-back   %7.1f%% of the peak's memory went back without a trim\n",
               returned_percent(results, peak, &results->freed));
    if (results->memory_known && config.trim)
        printf("trim-back   %7.1f%% went back after a trim, with %.1f%% of pages still occupied\n",
               returned_percent(results, &results->refilled, &results->trimmed),
               100 * occupied_bytes(&results->trimmed) / occupied_bytes(&results->refilled));
}

void report_results(struct results *results)
{
    report_times(results->rounds);
    report_memory(results);
    report_ratios(results);
}
