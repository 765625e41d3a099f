/*
 * Sums of many words. A word's copies are a stride apart, so each is a miss in the cache and in the
 * TLB. The outer loop here is therefore over CPUs, and the inner one over adjacent words.
 *
 * Pointers that come in any order are first grouped by *tile*, an aligned block of addresses. The
 * groups are linked lists, and each link is stored where its pointer's result will go, so the call
 * needs no memory of its own. Then each tile is summed once, in the cache lines that hold a wanted
 * word. The other words of those lines may be free or someone else's, and their sums are dropped.
 */
#define USES_LIBC_MEMORY_FUNCTIONS

#include "base/bits.h"
#include "ops/local.h"
#include "pool/pool.h"

#include <pcpu/sum.h>
#include <string.h>

/* The header has macros with the names of these functions. */
#undef pcpu_sum_array
#undef pcpu_sum_arrays
#undef pcpu_sum_many
#undef pcpu_sum_reset_array

#define CPUS_PER_PASS 4 /* The copies share a cache set, which has eight ways on most CPUs. */
#define ARRAY_STEP 2048 /* The sums of this many words stay in the first-level cache. */
#define FEW_FOR_SUMS 8  /* With at most this many active CPUs, tiles do not pay. */

/* A tile is no larger than a page, so it lies in one stride. Both sizes cost stack space. */
#define TILE_BYTES 2048
#define MAX_BUCKETS 512

#define LINE_BYTES 64
#define LINE_WORDS (LINE_BYTES / sizeof(int64_t))
#define TILE_WORDS (TILE_BYTES / sizeof(int64_t))
#define LISTS_PER_FETCH 8
#define FETCH_AHEAD 12
#define SPLIT_BITS 3
#define SPLIT_WAYS (1 << SPLIT_BITS)
#define LIST_END UINT32_MAX

typedef uint64_t unaligned_pair __attribute__((vector_size(16), may_alias, aligned(8)));

/* An element of the caller's array, which points to a word or to a counter. */
typedef const int64_t *word_pointer __attribute__((may_alias));

ALWAYS_INLINE uint64_t sum_word(const uint64_t *const *copies, unsigned cpus, size_t word)
{
    uint64_t sum = 0;

#pragma GCC unroll 4
    for (unsigned i = 0; i < cpus; i++)
        sum += load_relaxed(copies[i] + word);
    return sum;
}

ALWAYS_INLINE word_pair sum_pair(const uint64_t *const *copies, unsigned cpus, size_t word)
{
    word_pair sum = {0};

#pragma GCC unroll 4
    for (unsigned i = 0; i < cpus; i++)
        sum += pair_load(copies[i] + word);
    return sum;
}

/* Memory sets the speed here, so wider vectors would gain little. */
ALWAYS_INLINE void add_words(const uint64_t *const *copies, unsigned cpus, size_t count,
                             uint64_t *sums)
{
    size_t word = 0;

    for (; word < count && (uintptr_t)(copies[0] + word) % sizeof(word_pair); word++)
        sums[word] += sum_word(copies, cpus, word);
    for (; word + 2 <= count; word += 2)
        *(unaligned_pair *)(sums + word) += sum_pair(copies, cpus, word);
    for (; word < count; word++)
        sums[word] += sum_word(copies, cpus, word);
}

/*
 * Fills `copies` for the next active CPUs from *cpu on, and returns their number. In a pool with a
 * backend, the caller reads no further than the end of the page.
 */
ALWAYS_INLINE unsigned next_pass(const struct range *range, const void *ptr, unsigned *cpu,
                                 const uint64_t **copies)
{
    const struct pool_backend *backend = range_backend(range);
    unsigned cpus = 0;

    for (; cpus < CPUS_PER_PASS && *cpu < range->nr_cpus;
         *cpu = cpu_next_active(range->active, *cpu))
        if (!copy_is_hole(backend, ptr, *cpu))
            copies[cpus++] = pcpu_abi_copy(ptr, *cpu, range->abi.stride);
    return cpus;
}

/* Sets sums[i] to the sum of words[i]. It reads no other word. */
static void sum_adjacent(const int64_t *words, size_t count, int64_t *sums)
{
    const uint64_t *copies[CPUS_PER_PASS];

    for (size_t done = 0, step; done < count; done += step) {
        size_t on_page = divide_up(
            os_page_bytes - ((uintptr_t)(words + done) & (os_page_bytes - 1)), sizeof(*words));
        unsigned cpu = 0, cpus;
        uint64_t *totals;

        step = min_size(count - done, range_backend(range_of(words)) ? on_page : ARRAY_STEP);
        totals = memset(sums + done, 0, step * sizeof(*sums));
        while ((cpus = next_pass(range_of(words), words + done, &cpu, copies)) == CPUS_PER_PASS)
            add_words(copies, CPUS_PER_PASS, step, totals);
        while (cpus--)
            add_words(copies + cpus, 1, step, totals);
    }
}

/* The range of the array at `ptr`. Only a robust pool looks up the end of the object. */
static const struct range *array_range(const int64_t *ptr, size_t count)
{
    const struct range *range = object_range(ptr);
    size_t room = range->abi.id_limit ? range->abi.stride - offset_of(ptr) : pcpu_size(ptr);

    if (unlikely(count > room / sizeof(*ptr)))
        report_fault(&allocator_of(range)->label, "sum of words past the end of the object", ptr);
    return range;
}

void pcpu_sum_array(const int64_t *ptr, size_t count, int64_t *sums)
{
    if (count) {
        array_range(ptr, count);
        sum_adjacent(ptr, count, sums);
    }
}

/* pcpu_sum_reset() explains the lock and the subtraction. */
void pcpu_sum_reset_array(int64_t *ptr, size_t count, int64_t *sums)
{
    struct sharing *sharing;

    if (!count)
        return;
    array_range(ptr, count);
    if (range_backend(range_of(ptr))) {
        for (size_t i = 0; i < count; i++)
            sums[i] = range_backend(range_of(ptr))->sum_reset(ptr + i);
        return;
    }
    sharing = &pool_of(local_range(ptr))->sharing;
    sharing_lock(sharing);
    sum_adjacent(ptr, count, sums);
    for (size_t i = 0; i < count; i++)
        if (sums[i])
            pcpu_abi_add_slow(ptr + i, (int64_t)(0 - (uint64_t)sums[i]));
    sharing_unlock(sharing);
}

/* Tiles */

/*
 * `lines` has a bit for each line of the tile to add. The same lines are prefetched `ahead` bytes
 * further on, since the processor cannot guess a jump of some strides.
 */
ALWAYS_INLINE void add_lines(const uint64_t *const *copies, unsigned cpus, uint64_t lines,
                             size_t ahead, word_pair *sums)
{
    for (; lines; lines &= lines - 1) {
        size_t first = low_bit(lines) * LINE_WORDS;

#pragma GCC unroll 4
        for (unsigned i = 0; i < cpus; i++)
            __builtin_prefetch((const char *)(copies[i] + first) + ahead, 0, 2);
#pragma GCC unroll 4
        for (size_t word = 0; word < LINE_WORDS; word += 2)
            sums[(first + word) / 2] += sum_pair(copies, cpus, first + word);
    }
}

static void sum_lines(const void *tile, uint64_t lines, word_pair *sums)
{
    const struct range *range = range_of(tile);
    const uint64_t *copies[CPUS_PER_PASS];
    unsigned cpu = 0, cpus;

    for (uint64_t rest = lines; rest; rest &= rest - 1)
        for (size_t word = 0; word < LINE_WORDS; word += 2)
            sums[(low_bit(rest) * LINE_WORDS + word) / 2] = (word_pair){0};
    while ((cpus = next_pass(range, tile, &cpu, copies)) == CPUS_PER_PASS) {
        const char *next = pcpu_abi_copy(tile, cpu, range->abi.stride);

        add_lines(copies, CPUS_PER_PASS, lines,
                  cpu < range->nr_cpus ? (size_t)(next - (const char *)copies[0]) : 0, sums);
    }
    while (cpus--)
        add_lines(copies + cpus, 1, lines, 0, sums);
}

/* A call's arguments. Each pointer is to `words` words. A list is its first pointer's index. */
struct scrape {
    const word_pointer *ptrs;
    size_t words;
    int64_t *sums;
};

static int64_t *results_of(struct scrape scrape, size_t index)
{
    return scrape.sums + index * scrape.words;
}

static uint32_t next_of(struct scrape scrape, uint32_t index)
{
    return (uint32_t)*results_of(scrape, index);
}

static void push(struct scrape scrape, uint32_t *list, uint32_t index)
{
    *results_of(scrape, index) = *list;
    *list = index;
}

ALWAYS_INLINE void sum_alone(struct scrape scrape, size_t index)
{
    if (scrape.words == 1)
        scrape.sums[index] = pcpu_sum(scrape.ptrs[index]);
    else
        sum_adjacent(scrape.ptrs[index], scrape.words, results_of(scrape, index));
}

static size_t word_in_tile(const int64_t *ptr)
{
    return (uintptr_t)ptr % TILE_BYTES / sizeof(*ptr);
}

static uint64_t lines_of(const int64_t *ptr, size_t words)
{
    size_t first = word_in_tile(ptr) / LINE_WORDS;
    size_t last = (word_in_tile(ptr) + words - 1) / LINE_WORDS;

    return ((uint64_t)2 << last) - ((uint64_t)1 << first);
}

/* Replaces the links of a list that lies in one tile by its results. */
ALWAYS_INLINE void sum_tile(struct scrape scrape, uint32_t list, uint64_t lines)
{
    word_pair sums[TILE_WORDS / 2];

    if (next_of(scrape, list) == LIST_END) {
        sum_alone(scrape, list);
        return;
    }
    sum_lines((const void *)((uintptr_t)scrape.ptrs[list] & -(uintptr_t)TILE_BYTES), lines, sums);
    for (uint32_t index = list, next; index != LIST_END; index = next) {
        size_t first = word_in_tile(scrape.ptrs[index]);

        next = next_of(scrape, index);
        for (size_t word = 0; word < scrape.words; word++)
            results_of(scrape, index)[word] = (int64_t)sums[(first + word) / 2][(first + word) % 2];
    }
}

/*
 * Sums a list of any tiles. While it has several, it is split by the highest address bits in which
 * they differ. No pointer meets the same bit twice, which bounds the work and the waiting lists.
 */
ALWAYS_INLINE void sum_list(struct scrape scrape, uint32_t whole)
{
    uint32_t waiting[WORD_BITS / SPLIT_BITS * (SPLIT_WAYS - 1)];
    size_t count = 0;

    for (waiting[count++] = whole; count;) {
        uint32_t list = waiting[--count];
        uintptr_t differing = 0;
        uint64_t lines = 0;
        size_t shift;

        if (list == LIST_END)
            continue;
        for (uint32_t index = list; index != LIST_END; index = next_of(scrape, index)) {
            differing |= (uintptr_t)scrape.ptrs[index] ^ (uintptr_t)scrape.ptrs[list];
            lines |= lines_of(scrape.ptrs[index], scrape.words);
        }
        if (differing < TILE_BYTES) {
            sum_tile(scrape, list, lines);
            continue;
        }
        shift = max_size(high_bit(differing) + 1 - SPLIT_BITS, high_bit(TILE_BYTES));
        for (size_t part = 0; part < SPLIT_WAYS; part++)
            waiting[count + part] = LIST_END;
        for (uint32_t index = list, next; index != LIST_END; index = next) {
            size_t part = ((uintptr_t)scrape.ptrs[index] >> shift) % SPLIT_WAYS;

            next = next_of(scrape, index);
            push(scrape, &waiting[count + part], index);
        }
        count += SPLIT_WAYS;
    }
}

/* A walk of one list waits for each cache miss in turn. A walk of several overlaps their misses. */
ALWAYS_INLINE void fetch_lists(struct scrape scrape, const uint32_t *lists)
{
    uint32_t at[LISTS_PER_FETCH];

    memcpy(at, lists, sizeof(at));
    for (bool more = true; more;) {
        more = false;
        for (size_t i = 0; i < LISTS_PER_FETCH; i++) {
            if (at[i] == LIST_END)
                continue;
            __builtin_prefetch(&scrape.ptrs[at[i]]);
            at[i] = next_of(scrape, at[i]);
            more = true;
        }
    }
}

/* Consecutive tiles get consecutive buckets, since their page table entries share cache lines. */
static size_t hash_of_tile(const int64_t *ptr)
{
    return (uintptr_t)ptr / TILE_BYTES + (hash_mix(0, (uintptr_t)base_of(ptr)) >> 32);
}

/* AddressSanitizer and memcheck would report the read of a free word beside a wanted one. */
static bool is_summed_by_tile(const struct range *range)
{
    if (range_backend(range)) /* It is asked about holes once for each tile. */
        return true;
    return range_count_active(range, FEW_FOR_SUMS + 1) > FEW_FOR_SUMS &&
           !allocator_of(range)->audit.shadowed;
}

static bool fits_a_tile(const int64_t *ptr, size_t words)
{
    return (uintptr_t)ptr % sizeof(*ptr) == 0 && words <= TILE_WORDS - word_in_tile(ptr);
}

/* Overlaps the cache misses of sums that are taken alone. It guesses that the pool is the same. */
ALWAYS_INLINE void fetch_copies(const struct range *range, const int64_t *ptr, size_t words)
{
    range_for_each_active(cpu, range) {
        uintptr_t copy = (uintptr_t)ptr + (size_t)cpu * range->abi.stride;

        __builtin_prefetch((const void *)copy);
        if (words > 1)
            __builtin_prefetch((const void *)(copy + (words - 1) * sizeof(*ptr)));
    }
}

ALWAYS_INLINE void sum_indexed(struct scrape scrape, uint32_t count)
{
    size_t nr_buckets = clamp_size((size_t)1 << high_bit(count), LISTS_PER_FETCH, MAX_BUCKETS);
    const struct arena *arena = NULL;
    uint32_t buckets[MAX_BUCKETS];
    bool by_tile = false;

    memset(buckets, 0xff, nr_buckets * sizeof(*buckets));
    for (uint32_t index = 0; index < count; index++) {
        const int64_t *ptr = scrape.ptrs[index];
        const struct range *range =
            scrape.words == 1 ? object_range(ptr) : array_range(ptr, scrape.words);

        if (arena_of(range) != arena)
            by_tile = is_summed_by_tile(range);
        arena = arena_of(range);
        if (!by_tile && count - index > FETCH_AHEAD)
            fetch_copies(range, scrape.ptrs[index + FETCH_AHEAD], scrape.words);
        if (by_tile && fits_a_tile(ptr, scrape.words))
            push(scrape, &buckets[hash_of_tile(ptr) & (nr_buckets - 1)], index);
        else
            sum_alone(scrape, index);
    }
    for (size_t bucket = 0; bucket < nr_buckets; bucket++) {
        if (bucket % LISTS_PER_FETCH == 0)
            fetch_lists(scrape, buckets + bucket);
        sum_list(scrape, buckets[bucket]);
    }
}

/* An index has 32 bits. It is inlined so that single words get loops of their own. */
ALWAYS_INLINE void sum_pointers(const word_pointer *ptrs, size_t count, size_t words, int64_t *sums)
{
    for (size_t done = 0, part; done < count; done += part) {
        part = min_size(count - done, LIST_END);
        sum_indexed((struct scrape){ptrs + done, words, sums + done * words}, (uint32_t)part);
    }
}

NOINLINE void pcpu_sum_many(int64_t *const *ptrs, size_t count, int64_t *sums)
{
    sum_pointers((const word_pointer *)ptrs, count, 1, sums);
}

void pcpu_counter_sum_many(struct pcpu_counter *const *counters, size_t count, int64_t *sums)
{
    pcpu_sum_many((int64_t *const *)counters, count, sums);
}

void pcpu_sum_arrays(int64_t *const *ptrs, size_t count, size_t words, int64_t *sums)
{
    if (words)
        sum_pointers((const word_pointer *)ptrs, count, words, sums);
}
