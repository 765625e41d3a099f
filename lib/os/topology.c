#include "os/topology.h"

#include "base/bits.h"
#include "base/bytes.h"
#include "os/parse.h"
#include "os/syscall.h"

#include <pcpu/internal/abi.h>

#define MAX_NODES 1024
#define MPOL_DEFAULT 0
#define MPOL_PREFERRED 1
#define MPOL_LOCAL 4

static unsigned nr_nodes; /* It is 0 until the nodes have been read. */
static uint16_t node_of_cpu[PCPU_MAX_CPUS];

/* As parse_list(), from a file. */
static size_t read_list(const char *path, uint64_t *bits, size_t limit)
{
    char text[4096];
    size_t length = os_read_file(path, text, sizeof(text));

    if (length == sizeof(text))
        return 0;
    text[length] = '\0';
    return parse_list(text, bits, limit);
}

/*
 * The first line of /proc/softirqs names every possible CPU in order: "CPU0 CPU1 ...". Containers
 * that rewrite /sys leave it alone. Returns one more than its last number, or 0.
 */
static size_t count_softirq_columns(void)
{
    int fd = os_open_to_read("/proc/softirqs");
    size_t number = 0, count = 0;
    bool line_ended = false;
    char text[1024];
    long length;

    if (fd < 0)
        return 0;
    while (!line_ended && (length = quiet_syscall(SYS_read, fd, text, sizeof(text))) > 0)
        for (long i = 0; i < length && !line_ended; i++) {
            bool digit = text[i] >= '0' && text[i] <= '9';

            number = digit ? min_size(10 * number + (size_t)(text[i] - '0'), PCPU_MAX_CPUS - 1) : 0;
            count = digit ? number + 1 : count;
            line_ended = text[i] == '\n';
        }
    os_close(fd);
    return line_ended ? count : 0;
}

/*
 * The kernel refuses a buffer that is too short for its possible CPUs, so the shortest that it
 * accepts bounds their number to within a word. Returns that bound in bits, or 0.
 */
static size_t read_affinity(uint64_t mask[PCPU_MAX_CPUS / WORD_BITS])
{
    for (size_t bits = WORD_BITS; bits <= PCPU_MAX_CPUS; bits += WORD_BITS)
        if (quiet_syscall(SYS_sched_getaffinity, 0, bits / 8, mask) > 0)
            return bits;
    return 0;
}

/*
 * A container may show a list that is shorter than the kernel's. The affinity mask can prove a
 * count too low, but cannot prove it right, since the mask may widen later.
 */
unsigned os_count_cpus(void)
{
    uint64_t listed[PCPU_MAX_CPUS / WORD_BITS] = {0}, allowed[PCPU_MAX_CPUS / WORD_BITS] = {0};
    size_t count = read_list("/sys/devices/system/cpu/possible", listed, PCPU_MAX_CPUS);
    size_t bound = read_affinity(allowed);

    if (count < bound || !bound)
        count = max_size(count, count_softirq_columns());
    if (count < bound && (count + WORD_BITS <= bound || bits_any(allowed, count, bound)))
        count = bound;
    return count ? (unsigned)count : PCPU_MAX_CPUS;
}

/* Returns whether the node has a CPU. */
static bool read_node(unsigned node)
{
    static const char folder[] = "/sys/devices/system/node/node", file[] = "/cpulist";
    uint64_t cpus[PCPU_MAX_CPUS / WORD_BITS] = {0};
    char room[64], *path = room + sizeof(room) - sizeof(file);
    size_t count;

    bytes_copy(path, file, sizeof(file));
    path = text_of_number(path, node, 10) - (sizeof(folder) - 1);
    bytes_copy(path, folder, sizeof(folder) - 1);
    count = read_list(path, cpus, PCPU_MAX_CPUS);
    for (size_t cpu = 0; cpu < count; cpu++)
        if (bits_test(cpus, cpu))
            store_relaxed(&node_of_cpu[cpu], (uint16_t)node);
    return count;
}

static unsigned read_nodes(void)
{
    uint64_t nodes[MAX_NODES / WORD_BITS] = {0};
    size_t online = read_list("/sys/devices/system/node/online", nodes, MAX_NODES);
    unsigned count = 1;

    for (unsigned node = 1; node < online; node++)
        if (bits_test(nodes, node) && read_node(node))
            count = node + 1;
    return count;
}

/* Threads that race here each read the files, and the first to finish sets the count. */
unsigned os_count_nodes(void)
{
    unsigned none = 0;

    if (unlikely(!__atomic_load_n(&nr_nodes, __ATOMIC_ACQUIRE)))
        __atomic_compare_exchange_n(&nr_nodes, &none, read_nodes(), false, __ATOMIC_RELEASE,
                                    __ATOMIC_RELAXED);
    return __atomic_load_n(&nr_nodes, __ATOMIC_ACQUIRE);
}

unsigned os_node_of(unsigned cpu)
{
    unsigned last = os_count_nodes() - 1;

    return last && cpu < PCPU_MAX_CPUS ? (unsigned)min_size(load_relaxed(&node_of_cpu[cpu]), last)
                                       : 0;
}

/* A mapping's policy overrides the thread's, so one is set only if the thread's names no nodes. */
static bool thread_policy_is_local(void)
{
    int mode = -1;

    quiet_syscall(SYS_get_mempolicy, &mode, NULL, 0UL, NULL, 0UL);
    return mode == MPOL_DEFAULT || mode == MPOL_LOCAL;
}

/* The kernel itself refuses a node that is outside the cpuset. */
void os_prefer_node(void *address, size_t bytes, unsigned node)
{
    uint64_t nodes[MAX_NODES / WORD_BITS] = {0};

    bits_fill(nodes, node, node + 1, true);
    if (thread_policy_is_local()) /* The kernel reads one bit fewer than it is told. */
        quiet_syscall(SYS_mbind, address, bytes, MPOL_PREFERRED, nodes, (size_t)MAX_NODES + 1, 0);
}
