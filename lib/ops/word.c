/*
 * Operations on a word, after the inline attempt: activation, retries, and the atomic fallback.
 * Also the calls that combine a word's copies into one value.
 */
#include "cpu/active.h"
#include "cpu/cpu.h"
#include "ops/local.h"
#include "pool/pool.h"

#include <pcpu/ops.h>

/* The header has macros with the names of these functions. */
#undef pcpu_max
#undef pcpu_max_reset
#undef pcpu_max_reset_u64
#undef pcpu_max_u64
#undef pcpu_min
#undef pcpu_min_reset
#undef pcpu_min_reset_u64
#undef pcpu_min_u64
#undef pcpu_sum
#undef pcpu_sum_reset

#define SHORT_RUN 4

/* Stores `desired` if the copy holds `expected` and, with rseq, is still the caller's. */
static NOINLINE bool replace(struct local local, int64_t expected, int64_t desired)
{
    if (cpu_config.rseq)
        return local_store_if(local, local.copy, expected, desired, local.copy, expected);
    return __atomic_compare_exchange_n((int64_t *)local.copy, &expected, desired, false,
                                       __ATOMIC_RELAXED, __ATOMIC_RELAXED);
}

NOINLINE void pcpu_abi_update_slow(void *ptr, enum pcpu_abi_op op, int64_t operand)
{
    for (;;) {
        struct local local = local_of(ptr);
        int64_t seen = pcpu_abi_load(local.copy), result = pcpu_abi_combine(op, seen, operand);

        if (result == seen || replace(local, seen, result))
            return;
    }
}

static NOINLINE void add_after_call(int64_t *ptr, int64_t n)
{
    add_atomically(ptr, vdso_getcpu(), n);
}

/*
 * Without rseq there are no concurrency ids, so a pool of either index goes by CPU. Every call here
 * is a tail call, so that an add which needs none saves no registers.
 */
void pcpu_abi_add_slow(int64_t *ptr, int64_t n)
{
    const struct pcpu_abi_range *range = pcpu_abi_range_of(ptr);
    int cpu = getcpu_from_area();

    if (likely((uint32_t)cpu < range->id_limit) &&
        likely(pcpu_abi_range_mark(range, (uint32_t)cpu) == PCPU_ABI_ACTIVE))
        add_relaxed((int64_t *)pcpu_abi_copy(ptr, (uint32_t)cpu, range->stride), n);
    else if (cpu_config.rseq)
        pcpu_abi_update_slow(ptr, PCPU_ABI_ADD, n);
    else
        add_after_call(ptr, n);
}

bool pcpu_abi_compare_store_slow(int64_t *ptr, int64_t *expected, int64_t desired)
{
    for (;;) {
        struct local local = local_of(ptr);
        int64_t seen = pcpu_abi_load(local.copy);

        if (seen != pcpu_abi_read(expected)) {
            __builtin_memcpy(expected, &seen, sizeof(seen));
            return false;
        }
        if (replace(local, seen, desired))
            return true;
    }
}

int64_t pcpu_abi_add_return_slow(int64_t *ptr, int64_t n)
{
    for (;;) {
        struct local local = local_of(ptr);
        int64_t seen = pcpu_abi_load(local.copy), result = pcpu_abi_combine(PCPU_ABI_ADD, seen, n);

        if (replace(local, seen, result))
            return result;
    }
}

int64_t pcpu_abi_exchange_slow(int64_t *ptr, int64_t value)
{
    for (;;) {
        struct local local = local_of(ptr);
        int64_t seen = pcpu_abi_load(local.copy);

        if (replace(local, seen, value))
            return seen;
    }
}

static NOINLINE bool replace_u32(struct local local, uint32_t expected, uint32_t desired)
{
    if (cpu_config.rseq)
        return pcpu_rseq_leave(
            pcpu_rseq_store_if_u32(local.field, local.id, local.copy, expected, desired));
    return __atomic_compare_exchange_n((uint32_t *)local.copy, &expected, desired, false,
                                       __ATOMIC_RELAXED, __ATOMIC_RELAXED);
}

void pcpu_abi_add_u32_slow(uint32_t *ptr, uint32_t n)
{
    for (;;) {
        struct local local = local_of(ptr);
        uint32_t seen = load_relaxed((uint32_t *)local.copy);

        if (replace_u32(local, seen, seen + n))
            return;
    }
}

bool pcpu_abi_compare_store_u32_slow(uint32_t *ptr, uint32_t *expected, uint32_t desired)
{
    for (;;) {
        struct local local = local_of(ptr);
        uint32_t seen = load_relaxed((uint32_t *)local.copy);

        if (seen != *expected) {
            *expected = seen;
            return false;
        }
        if (replace_u32(local, seen, desired))
            return true;
    }
}

uint32_t pcpu_sum_u32(const uint32_t *ptr)
{
    const struct range *range = object_range(ptr);
    uint32_t sum = 0;

    range_for_each_active(cpu, range)
        if (!copy_is_hole(range_backend(range), ptr, cpu))
            sum += load_relaxed((const uint32_t *)pcpu_abi_copy(ptr, cpu, range->abi.stride));
    return sum;
}

/* reduce() for a pool that is robust or has a backend. */
static NOINLINE int64_t reduce_checked(const void *ptr, enum pcpu_abi_op op, int64_t result)
{
    const struct range *range = object_range(ptr);

    range_for_each_active(cpu, range)
        result = pcpu_abi_combine(op, result,
                                  copy_is_hole(range_backend(range), ptr, cpu)
                                      ? 0
                                      : pcpu_abi_load(pcpu_abi_copy(ptr, cpu, range->abi.stride)));
    return result;
}

/* Combines the active CPUs' copies. `identity` is the word that `op` combines to no effect. */
ALWAYS_INLINE int64_t reduce(const void *ptr, enum pcpu_abi_op op, int64_t identity)
{
    const struct range *range = range_of(ptr);
    int64_t result = identity;
    size_t stride;

    if (unlikely(!range->abi.id_limit) || range_backend(range))
        return reduce_checked(ptr, op, identity);
    stride = range->abi.stride;
    range_for_each_active(cpu, range)
        result = pcpu_abi_combine(op, result, pcpu_abi_load(pcpu_abi_copy(ptr, cpu, stride)));
    return result;
}

/* The first `run` CPUs are active, so their loads need not wait for the table of the next CPU. */
static NOINLINE int64_t sum_from_run(const int64_t *ptr, unsigned run)
{
    const struct range *range = range_of(ptr);
    size_t stride = range->abi.stride;
    uint64_t sum = 0;

#pragma GCC unroll 4
    for (unsigned cpu = 0; cpu < run; cpu++)
        sum += (uint64_t)pcpu_abi_load(pcpu_abi_copy(ptr, cpu, stride));
    for (unsigned cpu = run - 1; (cpu = cpu_next_active(range->active, cpu)) < range->nr_cpus;)
        sum += (uint64_t)pcpu_abi_load(pcpu_abi_copy(ptr, cpu, stride));
    return (int64_t)sum;
}

int64_t pcpu_sum(const int64_t *ptr)
{
    const struct range *range = range_of(ptr);

    /* A robust pool's `id_limit` is 0. Its pointers are validated below. */
    if (range->abi.id_limit > SHORT_RUN && cpu_first_inactive(range->active) > SHORT_RUN &&
        !range_backend(range))
        return sum_from_run(ptr,
                            (unsigned)min_size(cpu_first_inactive(range->active), range->nr_cpus));
    return reduce(ptr, PCPU_ABI_ADD, 0);
}

/*
 * Exchanging another CPU's copy for zero would race with that CPU's plain commit, so the caller
 * subtracts the sum from its own copy. Two callers that both summed before either subtracted would
 * return the same adds, so a lock covers both steps. One store changes the word, so a process that
 * shares the pool may die anywhere in here.
 */
int64_t pcpu_sum_reset(int64_t *ptr)
{
    struct sharing *sharing = &pool_of(local_range(ptr))->sharing;
    int64_t sum;

    if (range_backend(range_of(ptr)))
        return range_backend(range_of(ptr))->sum_reset(ptr);
    sharing_lock(sharing);
    sum = pcpu_sum(ptr);
    if (sum)
        pcpu_abi_add_slow(ptr, (int64_t)(0 - (uint64_t)sum));
    sharing_unlock(sharing);
    return sum;
}

double pcpu_sum_double(const double *ptr)
{
    return pcpu_abi_to_double(reduce(ptr, PCPU_ABI_ADD_DOUBLE, pcpu_abi_from_double(-0.0)));
}

int64_t pcpu_max(const int64_t *ptr)
{
    return reduce(ptr, PCPU_ABI_MAX, INT64_MIN);
}

int64_t pcpu_min(const int64_t *ptr)
{
    return reduce(ptr, PCPU_ABI_MIN, INT64_MAX);
}

uint64_t pcpu_max_u64(const uint64_t *ptr)
{
    return (uint64_t)reduce(ptr, PCPU_ABI_MAX_U64, 0);
}

uint64_t pcpu_min_u64(const uint64_t *ptr)
{
    return (uint64_t)reduce(ptr, PCPU_ABI_MIN_U64, (int64_t)UINT64_MAX);
}

/*
 * A CPU that became active after a reset would bring the word's initial value. That matters only if
 * the value is beyond `start`. One inactive copy is read to find out, and none is written.
 */
static void activate_if_beyond(void *ptr, enum pcpu_abi_op op, int64_t start)
{
    const struct range *range = object_range(ptr);
    int64_t initial;

    for (unsigned cpu = cpu_first_inactive(range->active); cpu < range->nr_cpus; cpu++) {
        if (cpu_is_active(range->active, cpu))
            continue;
        initial = pcpu_abi_load(pcpu_peek((const char *)ptr, (int)cpu));
        cpu_fence();
        if (cpu_is_active(range->active, cpu)) /* The load may have seen one of its samples. */
            continue;
        if (pcpu_abi_combine(op, initial, start) != start)
            for (; cpu < range->nr_cpus; cpu++)
                pcpu_abi_ptr(ptr, (int)cpu);
        return;
    }
}

/*
 * An exchange of another CPU's copy races with that CPU's sequence, which may have compared the old
 * value and be about to commit. An add would then bring the old value back. But the commit of a
 * maximum is one store of the sample itself. If it lands before the exchange, this call returns it,
 * and if it lands afterwards, it replaces only `start` and the next call returns it. So no sequence
 * has to be restarted. A sample that is not stored counts with the greater one that it saw.
 *
 * Such a late sample is beyond the copy's old value, but need not be beyond a `start` that is
 * beyond that value too. `start` is then also stored as a sample, so that it still counts.
 */
static int64_t reset_extreme(void *ptr, enum pcpu_abi_op op, int64_t identity, int64_t start)
{
    const struct range *range;
    int64_t result = identity;
    bool may_lose_start = false;

    activate_if_beyond(ptr, op, start);
    range = object_range(ptr);
    range_for_each_active(cpu, range) {
        int64_t *copy = pcpu_abi_copy(ptr, cpu, range->abi.stride);
        int64_t seen = copy_is_hole(range_backend(range), ptr, cpu) ? 0 : pcpu_abi_load(copy);

        if (seen != start) /* A store would populate the page. */
            seen = __atomic_exchange_n(copy, start, __ATOMIC_RELAXED);
        may_lose_start |= pcpu_abi_combine(op, seen, start) != seen;
        result = pcpu_abi_combine(op, result, seen);
    }
    if (may_lose_start && cpu_config.rseq && !cpu_set_has_user_ids(range->active))
        pcpu_abi_update_slow(ptr, op, start);
    return result;
}

int64_t pcpu_max_reset(int64_t *ptr, int64_t start)
{
    return reset_extreme(ptr, PCPU_ABI_MAX, INT64_MIN, start);
}

int64_t pcpu_min_reset(int64_t *ptr, int64_t start)
{
    return reset_extreme(ptr, PCPU_ABI_MIN, INT64_MAX, start);
}

uint64_t pcpu_max_reset_u64(uint64_t *ptr, uint64_t start)
{
    return (uint64_t)reset_extreme(ptr, PCPU_ABI_MAX_U64, 0, (int64_t)start);
}

uint64_t pcpu_min_reset_u64(uint64_t *ptr, uint64_t start)
{
    return (uint64_t)reset_extreme(ptr, PCPU_ABI_MIN_U64, (int64_t)UINT64_MAX, (int64_t)start);
}
