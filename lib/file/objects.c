/*
 * Allocation from the file's maps, which are those of a chunk. Whoever sets a unit's bit in
 * `alloc_map` owns that unit. The bit in `bound_map` is set last and cleared first, so a process
 * that is killed in between leaves units that nobody owns, and never a boundary in free space.
 *
 * Contig hints would have to change together with the maps, which needs a lock. So the search is
 * next fit, from a *rover* that each process keeps for each order of size.
 */
#include "file/file.h"

#include <pcpu/stats.h>

/* The first allocated unit in [from, to), or `to`. A `flip` of all ones finds a free one. */
static size_t next_unit(const struct file_pool *file, size_t from, size_t to, uint64_t flip)
{
    for (; from < to; from = bits_next_word(from)) {
        uint64_t bits = (load_relaxed(&file->chunk.words[from / WORD_BITS].alloc_map) ^ flip) >>
                        from % WORD_BITS;

        if (bits)
            return min_size(from + low_bit(bits), to);
    }
    return to;
}

static size_t next_used(const struct file_pool *file, size_t from, size_t to)
{
    return next_unit(file, from, to, 0);
}

static size_t next_free(const struct file_pool *file, size_t from, size_t to)
{
    return next_unit(file, from, to, UINT64_MAX);
}

static size_t first_fit(const struct file_pool *file, size_t from, size_t units, size_t align)
{
    for (;;) {
        size_t at = align_up(next_free(file, from, file->chunk.units), align);

        if (at + units > file->chunk.units)
            return CHUNK_NO_FIT;
        from = next_used(file, at, at + units);
        if (from == at + units)
            return at;
    }
}

/*
 * The rovers go back to 0 before the pool grows, if an eighth of it has been freed since they last
 * did. So those frees pay for the search. Before it fails, a search covers everything.
 */
static size_t find(struct file_pool *file, uint32_t *rover, size_t units, size_t align)
{
    size_t top = load_relaxed(&file->header->top), from = load_relaxed(rover);
    uint64_t freed = load_relaxed(&file->header->freed_units);
    size_t at = first_fit(file, from, units, align);

    if (at != CHUNK_NO_FIT &&
        (at + units <= top || freed - load_relaxed(&file->freed_at_rewind) <= top / 8))
        return at;
    store_relaxed(&file->freed_at_rewind, freed);
    for (size_t i = 0; i < FILE_ROVERS; i++)
        store_relaxed(&file->rovers[i], 0);
    return from ? first_fit(file, 0, units, align) : at;
}

static void release(struct file_pool *file, size_t from, size_t to)
{
    for (; from < to; from = bits_next_word(from))
        __atomic_fetch_and(&file->chunk.words[from / WORD_BITS].alloc_map, ~bits_mask(from, to),
                           __ATOMIC_RELEASE);
}

/* Takes every unit of [from, to), or none if another thread has taken one first. */
static bool claim(struct file_pool *file, size_t from, size_t to)
{
    for (size_t at = from; at < to; at = bits_next_word(at)) {
        uint64_t *word = &file->chunk.words[at / WORD_BITS].alloc_map, seen = load_relaxed(word);

        do {
            if (seen & bits_mask(at, to)) {
                release(file, from, at);
                return false;
            }
        } while (!__atomic_compare_exchange_n(word, &seen, seen | bits_mask(at, to), true,
                                              __ATOMIC_ACQUIRE, __ATOMIC_RELAXED));
    }
    return true;
}

static bool can_write_maps(const struct file_pool *file, size_t at, size_t units)
{
    size_t first = at / WORD_BITS, last = (at + units - 1) / WORD_BITS;

    return file_can_write(file, file->header, sizeof(*file->header)) &&
           file_can_write(file, &file->chunk.words[first],
                          (last + 1 - first) * sizeof(struct chunk_word));
}

/* `top` rises before any store to a copy, so space above it is still zero on every CPU. */
static bool initialise(struct file_pool *file, size_t at, size_t units, const void *value,
                       size_t size)
{
    char *object = range_base(file->range) + at * FILE_UNIT;
    size_t top = load_relaxed(&file->header->top);

    raise_to(&file->header->top, at + units);
    return (top <= at || file_zero(object, min_size(top - at, units) * FILE_UNIT)) &&
           (!value || file_fill(object, value, size));
}

static void *alloc(struct file_pool *file, size_t size, size_t align, const void *value)
{
    size_t units = divide_up(size, FILE_UNIT), at, last;
    uint32_t *rover = &file->rovers[high_bit(units)];

    if (!file->mirror)
        return fail_null(EROFS);
    align = divide_up(align ? align : natural_align(units * FILE_UNIT), FILE_UNIT);
    do {
        at = find(file, rover, units, align);
        if (at == CHUNK_NO_FIT)
            return fail_null(ENOMEM);
        if (!can_write_maps(file, at, units))
            return NULL;
        store_relaxed(rover, (uint32_t)at);
    } while (!claim(file, at, at + units));
    if (!initialise(file, at, units, value, size)) {
        release(file, at, at + units);
        return NULL;
    }
    last = at + units - 1;
    __atomic_fetch_or(&file->chunk.words[last / WORD_BITS].bound_map, bits_mask(last, last + 1),
                      __ATOMIC_RELEASE);
    add_relaxed(&file->header->nr_allocs, 1);
    return range_base(file->range) + at * FILE_UNIT;
}

/* The profile is not told, since another process may free the object. */
void *file_alloc(struct pcpu_pool *pool, size_t size, size_t align, const void *value)
{
    void *object = alloc(file_of_pool(pool), size, align, value);

    if (!object)
        return probe_result(&pool->allocator, NULL, size);
    probe_alloc(&pool->allocator, object, size);
    return object;
}

size_t file_object_bytes(const void *object)
{
    return chunk_object_units(&file_of(object)->chunk, offset_of(object) / FILE_UNIT) * FILE_UNIT;
}

bool file_has_object(const struct file_pool *file, size_t at, size_t units)
{
    return units && chunk_object_units(&file->chunk, at) == units &&
           next_free(file, at, at + units) == at + units;
}

/*
 * An allocated unit just below, with no boundary, may also be space that another process is
 * claiming or has lost. So only the inside of a named object can be told for sure.
 */
static bool lies_in_named(const struct file_pool *file, size_t at)
{
    size_t first = at;

    if (at && next_used(file, at - 1, at) < at && chunk_object_units(&file->chunk, at - 1) != 1)
        first = bits_find_last(file->named, at + 1);
    return first <= at && bits_test(file->named, first) &&
           (first == at || first + chunk_object_units(&file->chunk, first) > at) &&
           bits_test(file->named, first); /* A process that lost a race may have freed it. */
}

void file_free(void *object)
{
    struct file_pool *file = file_of(object);
    const struct label *label = &file->pool.allocator.label;
    size_t at = offset_of(object) / FILE_UNIT, units = chunk_object_units(&file->chunk, at);
    size_t last = at + units - 1;

    if (!file->mirror)
        report_fault(label, "free in a read-only pool", object);
    if (lies_in_named(file, at))
        report_fault(label, "free of a named object", object);
    if (offset_of(object) % FILE_UNIT || !file_has_object(file, at, units) ||
        !(__atomic_fetch_and(&file->chunk.words[last / WORD_BITS].bound_map,
                             ~bits_mask(last, last + 1), __ATOMIC_RELAXED) &
          bits_mask(last, last + 1)))
        report_fault(label, "double free or bad pointer", object);
    release(file, at, at + units);
    add_relaxed(&file->header->freed_units, units);
    add_relaxed(&file->header->nr_frees, 1);
}

/* Whether each unit that has a bit in `marks` is allocated. A unit is unmarked before its free. */
static bool are_allocated(const uint64_t *marks, const struct chunk_word *word)
{
    uint64_t loose = __atomic_load_n(marks, __ATOMIC_ACQUIRE);

    /* The two words are read at different moments, so only what persists is a fault. */
    for (int look = 0; loose && look < 1000; look++) {
        loose &= ~__atomic_load_n(&word->alloc_map, __ATOMIC_ACQUIRE);
        loose &= __atomic_load_n(marks, __ATOMIC_ACQUIRE);
    }
    return !loose;
}

/* A boundary lies below `top`. A stray bit in the named map would abort a later object's free. */
bool file_objects_are_sound(const struct file_pool *file)
{
    for (size_t i = 0; i < file->chunk.units / WORD_BITS; i++) {
        const struct chunk_word *word = &file->chunk.words[i];
        uint64_t ends = __atomic_load_n(&word->bound_map, __ATOMIC_ACQUIRE);

        if ((ends && i * WORD_BITS + high_bit(ends) >= load_relaxed(&file->header->top)) ||
            !are_allocated(&word->bound_map, word) || !are_allocated(&file->named[i], word))
            return false;
    }
    return load_relaxed(&file->header->top) <= file->chunk.units;
}

/* Statistics */

static size_t count_occupied_pages(const struct file_pool *file)
{
    size_t page_units = os_page_bytes / FILE_UNIT, pages = 0;

    for (size_t at = 0; at < file->chunk.units; at += page_units)
        pages += next_used(file, at, at + page_units) < at + page_units;
    return pages;
}

void file_count(struct pcpu_pool *pool, struct pcpu_stats *stats)
{
    struct file_pool *file = file_of_pool(pool);

    cpu_refresh(file->range->active, file->range->nr_cpus);
    stats->nr_active_cpus = layout_count_active(file->range->layout);
    stats->nr_dealloc = load_relaxed(&file->header->nr_frees);
    stats->nr_alloc = load_relaxed(&file->header->nr_allocs);
    for (size_t i = 0; i < file->chunk.units / WORD_BITS; i++) {
        stats->nr_cur_alloc += bits_in_word(load_relaxed(&file->chunk.words[i].bound_map));
        stats->used_bytes +=
            bits_in_word(load_relaxed(&file->chunk.words[i].alloc_map)) * (size_t)FILE_UNIT;
    }
    stats->nr_max_alloc = stats->nr_cur_alloc;
    stats->occupied_pages = count_occupied_pages(file);
    stats->metadata_bytes += file->layout.records + load_relaxed(&file->header->record_bytes);
}

/* The copy gives a boundary to each run that has none, so that it is a sound chunk. */
size_t file_snapshot_chunk(struct pcpu_pool *pool, struct chunk_snapshot *snapshot, void *memory,
                           size_t bytes)
{
    const struct file_pool *file = file_of_pool(pool);
    size_t blocks = file->chunk.units / BLOCK_UNITS, count = file->chunk.units / WORD_BITS;
    size_t needed = bits_bytes(blocks) + (count + 1) * sizeof(struct chunk_word);
    struct chunk_word *words;

    if (needed > bytes)
        return needed;
    words = (void *)((char *)memory + bits_bytes(blocks));
    *snapshot = (struct chunk_snapshot){
        .chunk = {.units = file->chunk.units, .occupied = memory, .words = words},
        .nr_occupied_pages = count_occupied_pages(file),
    };
    bits_fill(memory, 0, blocks, true);
    words[count] = (struct chunk_word){0};
    while (count--) {
        uint64_t used = load_relaxed(&file->chunk.words[count].alloc_map);
        uint64_t next_is_used = used >> 1 | words[count + 1].alloc_map << (WORD_BITS - 1);

        words[count] = (struct chunk_word){
            used, used & (load_relaxed(&file->chunk.words[count].bound_map) | ~next_is_used)};
    }
    return needed;
}
