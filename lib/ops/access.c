/* The parts of the accessors that are not inline, and questions about a live object. */
#include "cpu/cpu.h"
#include "ops/local.h"
#include "pool/pool.h"
#include "pool/populate.h"

#include <pcpu/object.h>
#include <stdio.h>

#define FAULT_BYTES 64

/* The header of a huge object has no arena. */
static bool is_pool_range(const struct range *range)
{
    return arena_of(range) && range->abi.marks;
}

/* Names a pointer that does not lie in CPU 0's stride of any range. */
static __attribute__((noreturn, cold)) void report_not_an_object(const void *ptr)
{
    const char *base = backing_base_below(ptr);
    const struct range *range = range_of(base);
    char fault[FAULT_BYTES];

    if (base && is_pool_range(range)) {
        const struct label *label = &allocator_of(range)->label;
        size_t cpu;

        audit_header(&allocator_of(range)->audit, range);
        cpu = ((uintptr_t)ptr - (uintptr_t)base) / range->abi.stride;
        snprintf(fault, sizeof(fault), "CPU %zu's copy passed in place of the object", cpu);
        if (cpu < range->nr_cpus)
            report_fault(label, fault, ptr);
        if (cpu == range->nr_cpus && cpu > 1) /* pcpu_peek() points there for an inactive CPU. */
            report_fault(label, "an inactive CPU's copy passed in place of the object", ptr);
    }
    report_fault(NULL, "foreign pointer passed in place of a per-CPU object", ptr);
}

struct range *object_validate(const void *ptr)
{
    if (!backing_has_base(ptr) || offset_of(ptr) >= range_of(ptr)->abi.stride ||
        !is_pool_range(range_of(ptr)))
        report_not_an_object(ptr);
    return range_of(ptr);
}

static struct range *range_with_cpu(const void *ptr, int cpu)
{
    struct range *range = object_range(ptr);
    char fault[FAULT_BYTES];

    if (likely((uint32_t)cpu < range->nr_cpus))
        return range;
    snprintf(fault, sizeof(fault), "no such CPU: %d", cpu);
    report_fault(&allocator_of(range)->label, fault, ptr);
}

/* Every access to a robust pool comes here, so only a CPU's first may make a system call. */
void pcpu_abi_activate(const void *ptr, int cpu)
{
    const struct range *range = range_with_cpu(ptr, cpu);

    shadow_check_addressable(ptr);
    if (pcpu_abi_range_mark(&range->abi, (uint32_t)cpu))
        return;
    cpu_activate(range_has_own_ids(range) ? range->active : &active_cpus, (unsigned)cpu);
    audit_guard(&allocator_of(range)->audit, range, (unsigned)cpu);
}

void report_no_local_copy(const void *ptr)
{
    report_fault(&allocator_of(range_of(ptr))->label,
                 "the call needs the caller's copy, and PCPU_INDEX_USER has none", ptr);
}

void local_activate(const void *ptr, unsigned id)
{
    local_range(ptr);
    pcpu_abi_activate(ptr, (int)id);
}

const void *pcpu_abi_peek(const void *ptr, int cpu)
{
    return populate_peek(range_with_cpu(ptr, cpu), (unsigned)cpu, offset_of(ptr));
}

int pcpu_abi_next_active(const void *ptr, int cpu)
{
    const struct range *range = object_range(ptr);
    unsigned next = cpu_next_active(range->active, (unsigned)cpu);

    return next < range->nr_cpus ? (int)next : -1;
}

int pcpu_next_possible(const void *ptr, int cpu)
{
    int last = (int)object_range(ptr)->nr_cpus - 1;

    if (cpu < 0)
        return 0;
    return cpu < last ? cpu + 1 : -1;
}

int pcpu_abi_this_id(const void *ptr)
{
    return (int)(range_has_own_ids(local_range(ptr)) ? cpu_current_cid() : cpu_current());
}

size_t pcpu_size(const void *ptr)
{
    const struct audit *audit;

    if (!ptr)
        return 0;
    audit = &allocator_of(object_range(ptr))->audit;
    if (range_backend(range_of(ptr)))
        return range_backend(range_of(ptr))->object_bytes(ptr);
    return audit_usable_bytes(audit, ptr, arena_object_bytes(ptr));
}

int pcpu_populated(const void *ptr, int cpu)
{
    uint64_t populated[MAX_MAP_WORDS] = {0};
    struct pagemap pagemap;
    size_t page;

    if (!ptr || (uint32_t)cpu >= object_range(ptr)->nr_cpus)
        return fail_status(EINVAL);
    page = page_of(offset_of(ptr) + range_shift(range_of(ptr), (unsigned)cpu));
    pagemap = pagemap_open();
    populate_observe(range_of(ptr), &pagemap, (unsigned)cpu, (struct bits_run){page, page + 1},
                     populated);
    pagemap_close(&pagemap);
    return bits_test(populated, page);
}
