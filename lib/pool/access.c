/* The parts of the accessors that are not inline, and questions about a live object. */
#include "pool/pool.h"

#include "cpu/cpu.h"
#include "range/populate.h"

#include <pcpu/object.h>
#include <stdio.h>

static bool has_cpu(const struct range *range, int cpu)
{
    return (uint32_t)cpu < range->nr_cpus;
}

static void expect_cpu(const void *ptr, int cpu)
{
    char fault[64];

    if (likely(has_cpu(range_of(ptr), cpu)))
        return;
    snprintf(fault, sizeof(fault), "no such CPU: %d", cpu);
    report_fault(&allocator_of(range_of(ptr))->label, fault, ptr);
}

void pcpu_abi_admit(const void *ptr, int cpu)
{
    expect_cpu(ptr, cpu);
    shadow_check_addressable(ptr);
    cpu_activate((unsigned)cpu);
    audit_guard(&arena_of(range_of(ptr))->audit, range_of(ptr), (unsigned)cpu);
}

const void *pcpu_abi_peek(const void *ptr, int cpu)
{
    expect_cpu(ptr, cpu);
    return populate_peek(range_of(ptr), (unsigned)cpu, offset_of(ptr));
}

int pcpu_abi_next_active(const void *ptr, int cpu)
{
    unsigned next = cpu_next_active((unsigned)cpu);

    return next < range_of(ptr)->nr_cpus ? (int)next : -1;
}

size_t pcpu_size(const void *ptr)
{
    return ptr ? arena_object_bytes(ptr) : 0;
}

int pcpu_populated(const void *ptr, int cpu)
{
    uint64_t populated[PCPU_MAX_STRIDE / (4 * KIB) / WORD_BITS] = {0};
    size_t page = page_of(offset_of(ptr));
    struct pagemap pagemap;

    if (!ptr || !has_cpu(range_of(ptr), cpu))
        return fail_status(EINVAL);
    pagemap = pagemap_open();
    populate_observe(range_of(ptr), &pagemap, (unsigned)cpu, page, page + 1, populated);
    pagemap_close(&pagemap);
    return bits_test(populated, page);
}
