/*
 * The copies in a file. On tmpfs even a read of a hole allocates its page, and fails if the file
 * system is full. mincore() tells a hole from a resident page, but not from one that is in swap. So
 * holes are skipped only while the system has no swap.
 */
#include "file/file.h"

#include "base/bytes.h"
#include "os/syscall.h"
#include "pool/populate.h"

#include <pcpu/ops.h>
#include <sys/sysinfo.h>

bool file_system_has_swap(void)
{
    struct sysinfo info = {.totalswap = 1}; /* A filter can report success and write nothing. */

    return quiet_syscall(SYS_sysinfo, &info) || info.totalswap;
}

/* A page never becomes a hole again, so its populated bit spares later calls. */
bool file_is_hole(const void *object, unsigned cpu)
{
    struct file_pool *file = file_of(object);
    size_t page = page_of(offset_of(object));
    unsigned char resident = 1;

    if (!load_relaxed(&file->finds_holes) || bits_test(populated_bits(file->range, cpu), page))
        return false;
    if (quiet_syscall(SYS_mincore, range_copy(file->range, cpu, page_offset(page)), os_page_bytes,
                      &resident) ||
        resident & 1) {
        populate_mark(file->range, cpu, (struct bits_run){page, page + 1});
        return false;
    }
    if (!file_system_has_swap())
        return true;
    store_relaxed(&file->finds_holes, false);
    return false;
}

static bool zero_on_page(char *object, unsigned cpu, size_t bytes)
{
    char *copy = range_copy(range_of(object), cpu, offset_of(object));

    if (file_is_hole(object, cpu))
        return true;
    if (!os_can_access(copy, bytes, false))
        return false;
    if (is_zero(copy, bytes))
        return true;
    if (!os_can_access(copy, bytes, true))
        return false;
    bytes_copy(copy, NULL, bytes);
    return true;
}

/* Only active copies need zeroing: a CPU is marked active in the file before it writes a copy. */
bool file_zero(char *object, size_t bytes)
{
    struct range *range = range_of(object);
    size_t to = offset_of(object) + bytes;

    cpu_refresh(range->active, range->nr_cpus);
    range_for_each_active(cpu, range)
        for (size_t from = offset_of(object); from < to; from = page_piece_end(from, to))
            if (!zero_on_page(range_base(range) + from, cpu, page_piece_end(from, to) - from))
                return false;
    return true;
}

static void activate(struct file_pool *file, unsigned from, unsigned to)
{
    bits_set_shared(file->header->active, from, to);
    cpu_fence();
}

/* A file has no template, so every copy is written, and is active from then on. */
bool file_fill(char *object, const void *value, size_t bytes)
{
    struct range *range = range_of(object);

    for (unsigned cpu = 0; cpu < range->nr_cpus; cpu++)
        if (!os_can_access(range_copy(range, cpu, offset_of(object)), bytes, true))
            return false;
    activate(file_of(object), 0, range->nr_cpus);
    for (unsigned cpu = 0; cpu < range->nr_cpus; cpu++)
        bytes_copy(range_copy(range, cpu, offset_of(object)), value, bytes);
    return true;
}

/*
 * The sum is subtracted from the last copy, which belongs to no CPU, so a compare-and-exchange is
 * safe there. No lock is needed: if two callers have summed the same adds, one of them fails the
 * exchange and sums again.
 */
int64_t file_sum_reset(int64_t *word)
{
    struct range *range = range_of(word);
    unsigned last = range->nr_cpus - 1;
    uint64_t *taken = (void *)range_copy(range, last, offset_of(word)), seen, sum;

    do {
        seen = file_is_hole(word, last) ? 0 : __atomic_load_n(taken, __ATOMIC_SEQ_CST);
        cpu_fence();
        sum = (uint64_t)pcpu_sum(word);
        if (!sum)
            break;
        activate(file_of(word), last, last + 1);
    } while (!__atomic_compare_exchange_n(taken, &seen, seen - sum, false, __ATOMIC_SEQ_CST,
                                          __ATOMIC_RELAXED));
    return (int64_t)sum;
}
