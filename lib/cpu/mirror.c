/*
 * A signal handler may walk the mirrors at any time, so none is ever unmapped or unlisted. A closed
 * one has an anonymous page in place of the file's, and waits for the next file.
 */
#include "cpu/mirror.h"

#include "base/bits.h"
#include "cpu/active.h"
#include "os/memory.h"

/* It has a page of its own, and the file's first page follows. */
struct cpu_mirror {
    struct cpu_mirror *next;
    unsigned is_taken;
};

static struct cpu_mirror *mirrors;

static char *page_of_mirror(struct cpu_mirror *mirror)
{
    return (char *)mirror + os_page_bytes;
}

static void add(struct cpu_mirror *mirror, unsigned cpu)
{
    bits_set_shared((uint64_t *)(void *)(page_of_mirror(mirror) + MIRROR_OFFSET), cpu, cpu + 1);
    cpu_fence();
}

void cpu_mirrors_add(unsigned cpu)
{
    for (struct cpu_mirror *at = __atomic_load_n(&mirrors, __ATOMIC_ACQUIRE); at; at = at->next)
        add(at, cpu);
}

static struct cpu_mirror *take(void)
{
    struct cpu_mirror *mirror = __atomic_load_n(&mirrors, __ATOMIC_ACQUIRE);

    while (mirror && __atomic_exchange_n(&mirror->is_taken, true, __ATOMIC_ACQUIRE))
        mirror = mirror->next;
    if (mirror || !(mirror = os_map(2 * os_page_bytes)))
        return mirror;
    mirror->is_taken = true;
    while (!__atomic_compare_exchange_n(&mirrors, &mirror->next, mirror, true, __ATOMIC_SEQ_CST,
                                        __ATOMIC_RELAXED))
        continue;
    return mirror;
}

struct cpu_mirror *cpu_mirror_open(int fd)
{
    struct cpu_mirror *mirror = take();

    if (mirror && !os_map_file(page_of_mirror(mirror), os_page_bytes, fd, 0, true)) {
        int error = errno;

        cpu_mirror_close(mirror);
        return fail_null(error);
    }
    /* This pairs with the fence in cpu_activate(): we see its CPU, or it sees the file. */
    cpu_fence();
    for (unsigned cpu = 0; mirror && cpu < PCPU_MAX_CPUS; cpu = cpu_next_active(&active_cpus, cpu))
        add(mirror, cpu);
    return mirror;
}

void cpu_mirror_close(struct cpu_mirror *mirror)
{
    /* If the file's page has to stay, the file only gains some CPUs that it does not need. */
    os_map_shared(page_of_mirror(mirror), os_page_bytes);
    __atomic_store_n(&mirror->is_taken, false, __ATOMIC_RELEASE);
}
