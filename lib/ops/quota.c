/*
 * A quota's value is `direct` plus a count in each copy of `word`. An add changes just one of
 * these, by one commit, and nothing is ever taken out of a copy. So a sum needs no lock, and is
 * right wherever another thread has stopped. Linux empties the copy into the total, which takes a
 * lock and disabled interrupts.
 *
 * `moved` estimates the sum of the counts. Each copy has reported a multiple of the batch to it,
 * and the rest of its count is its *residue*, in [-batch, batch). Two multiples are that near, an
 * even and an odd one, so one bit says which was reported:
 *
 *     word = 2 * count + (reported / batch) % 2
 *
 * An add that would take the residue out of its interval is a *move*. It flips the bit in the same
 * commit, and then changes `moved` by one batch. A count that goes up and down by less than a batch
 * soon stops moving.
 *
 * Between those two steps `moved` is a batch behind, and any number of threads could be preempted
 * there. So no more may be in a move than there are active copies, and the others add to `direct`.
 * An inactive copy has no residue, so at every moment
 *
 *     |sum of the counts - moved| <= 2 * active copies * batch
 *
 * A copy is activated before its first add, and stays active. So a count of the active copies that
 * is taken after `moved` was read gives a true bound for that reading.
 *
 * A sum reads the copies one after another, and could count a subtraction from a late one but miss
 * the add to an early one that came before it. So while a sum runs, new adds go to `direct`, which
 * the sum has read first.
 *
 * A thread that is lost to fork() or longjmp() stays counted in `movers` or `summers` for good.
 * That sends more adds to `direct`, and changes no result.
 */
#include "cpu/active.h"
#include "ops/local.h"
#include "os/shadow.h"

#include <pcpu/heap.h>
#include <pcpu/ops.h>
#include <pcpu/quota.h>

#define MAX_BATCH ((int64_t)1 << 40)

/* It has no copies, so it is an object of the default heap. Unsigned fields wrap. */
struct pcpu_quota {
    int64_t *word; /* It is a struct pcpu_counter, used as a word. */
    int64_t batch;
    unsigned summers; /* The number of sums in progress. */

    /* Every add reads the fields above, so those that adds change have their own cache line. */
    struct {
        _Alignas(CACHE_LINE) uint64_t direct;
        uint64_t moved; /* It follows `direct`, so that one load reads both. */
        unsigned movers;
    } shared;
};

struct pcpu_quota *pcpu_quota_create(int64_t batch)
{
    struct pcpu_counter *counter;
    struct pcpu_quota *quota;

    if (batch < 1 || batch > MAX_BATCH)
        return fail_null(EINVAL);
    counter = pcpu_counter_create();
    quota = counter ? pcpu_heap_alloc_aligned(NULL, sizeof(*quota), CACHE_LINE) : NULL;
    if (!quota) {
        pcpu_counter_destroy(counter);
        return fail_null(ENOMEM);
    }
    batch = (int64_t)1 << high_bit((uint64_t)batch);
    *quota = (struct pcpu_quota){.word = (int64_t *)counter, .batch = batch};
    return quota;
}

void pcpu_quota_destroy(struct pcpu_quota *quota)
{
    if (!quota)
        return;
    pcpu_counter_destroy((struct pcpu_counter *)quota->word);
    pcpu_heap_free(quota);
}

/* What an add of `n` to a copy that holds `word` has to report: a batch either way, or 0. */
static int64_t amount_to_move(uint64_t word, int64_t n, int64_t batch)
{
    uint64_t biased = (word >> 1) + (word & 1 ? 0 : (uint64_t)batch);
    int64_t residue = (int64_t)(biased & (2 * (uint64_t)batch - 1)) - batch + n;

    if (residue >= batch)
        return batch;
    return residue < -batch ? -batch : 0;
}

static void move_end(struct pcpu_quota *quota)
{
    __atomic_fetch_sub(&quota->shared.movers, 1, __ATOMIC_RELEASE);
}

static bool move_try_begin(struct pcpu_quota *quota)
{
    unsigned others = __atomic_fetch_add(&quota->shared.movers, 1, __ATOMIC_ACQUIRE);

    if (range_count_active(range_of(quota->word), others + 1) > others)
        return true;
    move_end(quota);
    return false;
}

/* The new word depends on the old one alone, so the commit may go to any copy that holds that. */
static bool try_add_to_copy(struct pcpu_quota *quota, int64_t n)
{
    int64_t seen = load_relaxed(pcpu_this_ptr(quota->word));
    bool committed;

    do {
        int64_t move = amount_to_move((uint64_t)seen, n, quota->batch);
        uint64_t word = ((uint64_t)seen + 2 * (uint64_t)n) ^ (move != 0);

        if (unlikely(__atomic_load_n(&quota->summers, __ATOMIC_SEQ_CST)))
            return false;
        if (unlikely(move) && !move_try_begin(quota))
            return false;
        committed = pcpu_compare_store(quota->word, &seen, (int64_t)word);
        if (unlikely(move)) {
            if (committed)
                add_relaxed(&quota->shared.moved, (uint64_t)move);
            move_end(quota);
        }
    } while (!committed);
    return true;
}

void pcpu_quota_add(struct pcpu_quota *quota, int64_t n)
{
    if (n <= -quota->batch || n >= quota->batch || !try_add_to_copy(quota, n))
        __atomic_fetch_add(&quota->shared.direct, (uint64_t)n, __ATOMIC_SEQ_CST);
}

int64_t pcpu_quota_read(const struct pcpu_quota *quota)
{
    word_pair both = pair_load(&quota->shared.direct);

    return (int64_t)(both[0] + both[1]);
}

int64_t pcpu_quota_sum(struct pcpu_quota *quota)
{
    const struct range *range = object_range(quota->word);
    uint64_t direct, moved, counts = 0;
    int64_t unreported;

    __atomic_fetch_add(&quota->summers, 1, __ATOMIC_SEQ_CST);
    cpu_fence_after_atomic();
    direct = __atomic_load_n(&quota->shared.direct, __ATOMIC_ACQUIRE);
    moved = load_relaxed(&quota->shared.moved);
    range_for_each_active(id, range)
        counts += load_relaxed((uint64_t *)pcpu_abi_copy(quota->word, id, range->abi.stride)) >> 1;
    __atomic_fetch_sub(&quota->summers, 1, __ATOMIC_RELEASE);

    /* A count has 63 bits. The sum is near `moved`, which therefore supplies the 64th. */
    unreported = (int64_t)((counts - moved) << 1) >> 1;
    return (int64_t)(direct + moved + (uint64_t)unreported);
}

/* Whether an estimate that has just been read may be wrong by `distance` or more. */
static bool may_err_by(const struct pcpu_quota *quota, uint64_t distance)
{
    const struct range *range = range_of(quota->word);
    uint64_t copies = distance ? ((distance - 1) >> high_bit(2 * (uint64_t)quota->batch)) + 1 : 0;

    if (copies > range->nr_cpus)
        return false;
    if (!SHADOW_BUILT_FOR_TSAN) /* ThreadSanitizer has no model of a bare fence. */
        __atomic_thread_fence(__ATOMIC_ACQUIRE);
    return range_count_active(range, (unsigned)copies) >= copies;
}

int pcpu_quota_compare(struct pcpu_quota *quota, int64_t limit)
{
    int64_t value;

    cpu_fence();
    value = pcpu_quota_read(quota);
    if (may_err_by(quota, value > limit ? (uint64_t)value - (uint64_t)limit
                                        : (uint64_t)limit - (uint64_t)value))
        value = pcpu_quota_sum(quota);
    return (value > limit) - (value < limit);
}
