#define USES_LIBC_MEMORY_FUNCTIONS

#include "pool/reset.h"

#include "base/bytes.h"
#include "base/sort.h"
#include "pool/pool.h"
#include "pool/populate.h"
#include "pool/template.h"
#include "range/zero.h"

/*
 * Alone. A store would populate a page that its CPU may never use, so a copy is compared first,
 * unless its populated bit is set.
 */

ALWAYS_INLINE void reset_copy(struct range *range, unsigned cpu, size_t from, size_t to)
{
    for (size_t end; from < to; from = end) {
        const char *initial = template_at(range, from);
        char *copy = range_copy(range, cpu, from);

        end = page_piece_end(from, to);
        if (!bits_test(populated_bits(range, cpu), page_of(from))) {
            if (!cpu_is_active(range->active, cpu) || bytes_equal(copy, initial, end - from))
                continue;
            populate_mark(range, cpu, pages_under(from, end));
        }
        bytes_copy(copy, initial, end - from);
    }
}

/*
 * Stores keep a page populated for good, although the next object may be used on other CPUs. So
 * with many CPUs active, the copies of an object's whole pages are dropped. With few, that pays
 * only for a long object that was hardly used, which zero_bytes() finds out. Returns false if the
 * discard fails, and the caller then has to reset the pages.
 */
static bool drop_pages(struct range *range, unsigned cpu, struct bits_run pages, bool many_cpus)
{
    char *start = range_copy(range, cpu, page_offset(pages.from));
    size_t bytes = page_offset(pages.to - pages.from);

    if (!many_cpus)
        zero_bytes(start, bytes, true);
    else if (!os_discard(start, bytes))
        return false;
    /* An inactive CPU's bits are exact, and the caller gives none of those to zero_bytes(). */
    bits_clear_shared(populated_bits(range, cpu), pages.from, pages.to);
    return true;
}

/* A program that fixes the reserve wants to keep its pages. */
static bool should_drop_pages(struct range *range, struct bits_run pages, bool many_cpus)
{
    const struct pcpu_pool *pool = pool_of(range);

    if (!pool_is_private(pool) || pool->attr.reserve_bytes)
        return false;
    return many_cpus ? os_discard_works()
                     : !range_has_template(range) && !populate_includes_inactive(range, pages);
}

/* The object covers the `whole` pages, which are enough to drop. */
static NOINLINE void *reset_long(char *object, size_t bytes, struct bits_run whole)
{
    struct range *range = range_of(object);
    size_t from = offset_of(object), to = from + bytes;
    bool many_cpus = pool_has_many_cpus(pool_of(range));
    int saved = errno;
    bool drops = should_drop_pages(range, whole, many_cpus);

    for_each_cpu_with_copy(cpu, range, pages_under(from, to)) {
        bool dropped = drops && drop_pages(range, cpu, whole, many_cpus);

        reset_copy(range, cpu, from, dropped ? page_offset(whole.from) : to);
        if (dropped)
            reset_copy(range, cpu, page_offset(whole.to), to);
    }
    errno = saved;
    return object;
}

void *reset_alone(char *object, size_t bytes)
{
    struct range *range = range_of(object);
    size_t from = offset_of(object), to = from + bytes;
    struct bits_run whole = {page_above(from), page_of(to)};

    if (whole.to >= whole.from + DISCARD_RESET_PAGES &&
        (bytes >= ZERO_PIECE_BYTES || pool_has_many_cpus(pool_of(range))))
        return reset_long(object, bytes, whole);
    for_each_cpu_with_copy(cpu, range, pages_under(from, to))
        reset_copy(range, cpu, from, to);
    return object;
}

/*
 * reset_alone() for the usual small object: one page, active CPUs, and bits that need no change. A
 * `width` of 0 stands for any size. Otherwise it is as in base/small.h.
 */
ALWAYS_INLINE void *reset_small(char *object, const void *initial, size_t bytes, size_t width)
{
    const struct range *range = range_of(object);
    size_t page = page_of(offset_of(object)), map_words = range->map_words;
    size_t stride = range->abi.stride, nr_cpus = range->nr_cpus;
    const uint64_t *populated = &populated_bits(range, 0)[page / WORD_BITS];
    const struct active_set *active = range->active;

    if (unlikely(load_relaxed(&header_of(range)->has_inactive_copies)) ||
        unlikely(((uintptr_t)object ^ ((uintptr_t)object + bytes - 1)) >= os_page_bytes))
        return reset_alone(object, bytes);
    for (size_t cpu = 0; cpu < nr_cpus; cpu = cpu_next_active(active, (unsigned)cpu)) {
        char *copy = object + cpu * stride;

        if (!(load_relaxed(populated - cpu * map_words) >> page % WORD_BITS & 1)) {
            if (unlikely(width ? !small_equal(copy, initial, bytes, width) : !is_zero(copy, bytes)))
                return reset_alone(object, bytes);
        } else if (width) {
            small_copy(copy, initial, bytes, width);
        } else {
            bytes_copy(copy, NULL, bytes);
        }
    }
    return object;
}

void *reset_small_zeroed(char *object, size_t bytes)
{
    return SMALL_CALL(bytes, reset_small, object, NULL, bytes);
}

void *reset_zeroed(char *object, size_t bytes)
{
    return reset_small(object, NULL, bytes, 0);
}

void *reset_small_value(char *object, size_t bytes)
{
    const char *initial = template_view(range_of(object)) + offset_of(object);

    if (!initial) /* This lets the compiler drop the tests for zeros. */
        __builtin_unreachable();
    return SMALL_CALL(bytes, reset_small, object, initial, bytes);
}

/*
 * In a batch. One object's copies are a stride apart, so they fall in one set of the TLB and of the
 * cache, and resetting one object at a time misses on every CPU. A batch instead makes one pass
 * over each CPU's stride, in which neighbours share a page and a cache line. It always compares,
 * and stores only what differs, since a store takes the line from its CPU.
 */

#define BATCH_PIECES 512

_Static_assert(ARRAY_BATCH <= SORT_MAX_COUNT, "a batch is sorted whole");

/* Pieces of one width, by their offsets. Those that cover one interval may overlap. */
struct pieces {
    size_t count;
    uint32_t offsets[BATCH_PIECES];
};

/* What is still to be reset in one range. */
struct batch {
    struct range *range;
    size_t narrow_bytes;
    struct pieces lines;  /* They cover the intervals of at least a cache line, */
    struct pieces narrow; /* and these the others. */
};

/*
 * The same pieces of the next CPU are prefetched, since the processor cannot guess a jump of a
 * stride. `zeros` and `width` are constants.
 */
ALWAYS_INLINE void reset_pieces(char *stride, const char *next_stride, const char *template,
                                bool zeros, const struct pieces *pieces, size_t width)
{
    const uint32_t *end = pieces->offsets + pieces->count;

#pragma GCC unroll 4
    for (const uint32_t *next = pieces->offsets; next < end; next++) {
        size_t offset = *next;
        const char *initial = zeros ? NULL : template + offset;

        __builtin_prefetch(next_stride + offset);
        if (unlikely(small_piece_differs(stride + offset, initial, zeros, width)))
            small_copy_piece(stride + offset, initial, zeros, width);
    }
}

ALWAYS_INLINE void reset_every_cpu(const struct batch *batch, bool zeros)
{
    const struct range *range = batch->range;
    const char *template = template_view(range);

    range_for_each_active(cpu, range) {
        char *stride = range_copy(range, cpu, 0);
        unsigned next_cpu = cpu_next_active(range->active, cpu);
        const char *next = range_copy(range, next_cpu < range->nr_cpus ? next_cpu : cpu, 0);

        reset_pieces(stride, next, template, zeros, &batch->lines, CACHE_LINE);
        if (batch->narrow_bytes == 16)
            reset_pieces(stride, next, template, zeros, &batch->narrow, 16);
        else if (batch->narrow_bytes == 8)
            reset_pieces(stride, next, template, zeros, &batch->narrow, 8);
        else
            reset_pieces(stride, next, template, zeros, &batch->narrow, 4);
    }
}

static void batch_flush(struct batch *batch)
{
    if (!batch->lines.count && !batch->narrow.count)
        return;
    if (range_has_template(batch->range))
        reset_every_cpu(batch, false);
    else
        reset_every_cpu(batch, true);
    batch->lines.count = batch->narrow.count = 0;
}

/* Adds the interval [start, end) of CPU 0's stride, which may be empty. */
static void batch_add(struct batch *batch, const char *start, const char *end)
{
    size_t from = offset_of(start), to = from + ((uintptr_t)end - (uintptr_t)start);
    struct pieces *pieces = to - from >= CACHE_LINE ? &batch->lines : &batch->narrow;
    size_t width = to - from >= CACHE_LINE ? CACHE_LINE : batch->narrow_bytes;

    debug_assert(from == to || to - from >= width);
    if (range_of(start) != batch->range) {
        batch_flush(batch);
        batch->range = range_of(start);
    }
    for (; from < to; from += width) {
        if (unlikely(pieces->count == BATCH_PIECES))
            batch_flush(batch);
        pieces->offsets[pieces->count++] = (uint32_t)min_size(from, to - width);
    }
}

/* It is out of line so that its stack and that of the sort do not add up. */
static NOINLINE void reset_sorted(void **entries, size_t count, size_t class_bytes)
{
    const char *start = NULL, *end = NULL;
    struct batch batch;

    batch.range = NULL;
    batch.narrow_bytes = class_bytes >= 16 ? 16 : class_bytes >= 8 ? 8 : 4;
    batch.lines.count = batch.narrow.count = 0;
    for (size_t i = 0; i < count; i++) {
        char *object = entry_object(entries[i]);
        size_t bytes, from = offset_of(object);

        if (entry_state(entries[i]) == ENTRY_READY)
            continue;
        bytes = class_bytes ? class_bytes : arena_object_bytes(object);
        if (populate_includes_inactive(range_of(object), pages_under(from, from + bytes)))
            continue; /* A batch visits only the active CPUs. */
        if (object != end) {
            batch_add(&batch, start, end);
            start = object;
        }
        end = object + bytes;
        entries[i] = object + ENTRY_READY;
    }
    batch_add(&batch, start, end);
    batch_flush(&batch);
}

void reset_batch(void **entries, size_t count, size_t bytes)
{
    /* Objects that do not overlap differ above the highest power of two in their size. */
    sort_pointers(entries, count, high_bit(bytes ? bytes : UNIT_BYTES));
    reset_sorted(entries, count, bytes);
}
