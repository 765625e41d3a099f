#include "audit/audit.h"

#include "os/memory.h"
#include "os/shadow.h"

#define DEFAULT_POISON 0x6b6b6b6b6b6b6b6b

struct maps {
    uint64_t *registered, *held, *freed, *released;
};

static size_t count_granules(const struct audit *audit, const struct layout *layout)
{
    return layout->usable_bytes >> audit->config.granule_shift;
}

static struct maps maps_of(const struct audit *audit, const struct range *range)
{
    struct maps maps = {.registered = range_sparse(range, audit->map_bytes)};

    maps.held = maps.registered + divide_up(range->nr_cpus, WORD_BITS);
    maps.freed = maps.held + divide_up(count_granules(audit, range->layout), WORD_BITS);
    maps.released = maps.freed + (maps.freed - maps.held);
    return maps;
}

#define for_each_registered(cpu, maps, range) \
    range_for_each_active(cpu, range)         \
        if (bits_test((maps).registered, cpu))

/* Moves `interval` on to the bytes of the next run in `map` below `limit`. False at the end. */
static bool next_interval(const struct audit *audit, const uint64_t *map, size_t limit,
                          struct bits_run *interval)
{
    struct bits_run run = {.to = interval->to >> audit->config.granule_shift};
    bool found = bits_next_run(map, limit >> audit->config.granule_shift, &run);

    *interval = (struct bits_run){run.from << audit->config.granule_shift,
                                  run.to << audit->config.granule_shift};
    return found;
}

static struct bits_run pages_of(struct bits_run interval)
{
    return (struct bits_run){page_of(interval.from), page_above(interval.to)};
}

/* The poison repeats from the base, so that it does not depend on where objects began. */
static uint32_t poison_at(const struct audit *audit, size_t offset)
{
    return SMALL_AT(small4, &audit->config.poison, offset & 4);
}

static void poison(const struct audit *audit, struct range *range, unsigned cpu,
                   struct bits_run interval)
{
    char *stride = range_copy(range, cpu, 0);
    small8 pair;

    if (!audit->config.poison)
        return;
    SMALL_AT(small4, &pair, 0) = poison_at(audit, interval.from);
    SMALL_AT(small4, &pair, 4) = poison_at(audit, interval.from + 4);
    for (size_t at = interval.from; at + 8 <= interval.to; at += 8)
        SMALL_AT(small8, stride, at) = pair;
    SMALL_AT(small4, stride, interval.to - 4) = poison_at(audit, interval.to - 4);
    if (audit->config.copies)
        audit->config.copies->populate(range, cpu, pages_of(interval));
}

static void mark(const struct audit *audit, uint64_t *map, struct bits_run interval, bool set)
{
    bits_assign(map, interval.from >> audit->config.granule_shift,
                interval.to >> audit->config.granule_shift, set);
}

static void shadow(const struct audit *audit, const struct range *range, unsigned cpu,
                   struct bits_run interval, bool open)
{
    if (audit->shadowed)
        (open ? shadow_unpoison : shadow_poison)(range_copy(range, cpu, interval.from),
                                                 interval.to - interval.from);
}

/* Whether a word that has no poison may still be as the library left it. */
static bool is_untouched(const struct audit *audit, const struct range *range, unsigned cpu,
                         size_t offset, uint32_t word)
{
    return audit->config.copies ? audit->config.copies->is_untouched(range, cpu, offset, word)
                                : !word;
}

static void verify(const struct audit *audit, const struct range *range, unsigned cpu,
                   struct bits_run interval, bool poisoned)
{
    const char *stride = range_copy(range, cpu, 0);

    for (size_t at = interval.from; audit->config.robust && at < interval.to; at += 4) {
        uint32_t word = SMALL_AT(small4, stride, at);

        if (unlikely(word != poison_at(audit, at)) &&
            (poisoned || !is_untouched(audit, range, cpu, at, word)))
            report_fault(audit->label, "write after free", stride + at);
    }
}

void audit_guard(const struct audit *audit, const struct range *range, unsigned cpu)
{
    const struct layout *layout = range->layout;
    char *guard = range_copy(range, cpu, layout->usable_bytes);

    if (!audit->config.robust || layout->usable_bytes == layout->stride ||
        !source_is_os(&layout->source))
        return;
    if (range_guard_is_read(range, cpu))
        os_make_read_only(guard, os_page_bytes);
    else
        os_install_guard(guard, os_page_bytes);
}

static void register_cpu(const struct audit *audit, struct range *range, const struct maps *maps,
                         unsigned cpu)
{
    const struct layout *layout = range->layout;

    for (struct bits_run interval = {0};
         next_interval(audit, maps->freed, layout->usable_bytes, &interval);) {
        verify(audit, range, cpu, interval, false);
        poison(audit, range, cpu, interval);
        shadow(audit, range, cpu, interval, false);
    }
    audit_guard(audit, range, cpu);
    if (audit->shadowed)
        shadow_set_root(range_copy(range, cpu, 0), layout->usable_bytes, true);
    bits_fill(maps->registered, cpu, cpu + 1, true);
}

/* Validates the header, and registers the CPUs that have become active. */
static struct maps begin(const struct audit *audit, struct range *range)
{
    struct maps maps;

    audit_header(audit, range);
    maps = maps_of(audit, range);
    range_for_each_active(cpu, range)
        if (!bits_test(maps.registered, cpu))
            register_cpu(audit, range, &maps, cpu);
    return maps;
}

static void verify_map(const struct audit *audit, struct range *range, const struct maps *maps,
                       const uint64_t *map, struct bits_run within)
{
    for (struct bits_run interval = {.to = within.from};
         audit->config.robust && next_interval(audit, map, within.to, &interval);)
        for_each_registered(cpu, *maps, range) {
            shadow(audit, range, cpu, interval, true);
            verify(audit, range, cpu, interval, map == maps->freed);
            shadow(audit, range, cpu, interval, false);
        }
}

/* Objects */

static struct bits_run interval_of(const void *object, size_t bytes)
{
    return (struct bits_run){offset_of(object), offset_of(object) + bytes};
}

/* Sets or clears an object's bit in `held`. False if the bit had that value already. */
static bool mark_held(const struct audit *audit, const struct maps *maps, const void *object,
                      bool held)
{
    size_t granule = offset_of(object) >> audit->config.granule_shift;

    return bits_assign(maps->held, granule, granule + 1, held);
}

void audit_alloc_slow(const struct audit *audit, const void *object, size_t bytes)
{
    struct bits_run interval = interval_of(object, bytes);
    struct range *range = range_of(object);
    struct maps maps;

    arena_lock(arena_of(range));
    maps = begin(audit, range);
    verify_map(audit, range, &maps, maps.freed, interval);
    verify_map(audit, range, &maps, maps.released, interval);
    mark(audit, maps.freed, interval, false);
    mark(audit, maps.released, interval, false);
    if (!mark_held(audit, &maps, object, true))
        report_fault(audit->label, "damaged metadata", object);
    for_each_registered(cpu, maps, range)
        shadow(audit, range, cpu, interval, true);
    arena_unlock(arena_of(range));
}

/*
 * Poisons the copies that the library itself has stored for inactive CPUs. Their contents would
 * otherwise look like a write after free when such a CPU is registered.
 */
static void poison_unregistered(const struct audit *audit, struct range *range,
                                const struct maps *maps, struct bits_run interval)
{
    const struct audit_copies *copies = audit->config.copies;

    for (unsigned cpu = 0;
         (cpu = copies->next_cpu(range, cpu, pages_of(interval))) < range->nr_cpus;)
        for (struct bits_run piece = {.to = interval.from};
             !bits_test(maps->registered, cpu) && piece.to < interval.to;) {
            piece = (struct bits_run){piece.to, page_piece_end(piece.to, interval.to)};
            if (copies->is_populated(range, cpu, page_of(piece.from)))
                poison(audit, range, cpu, piece);
        }
}

void audit_free_slow(const struct audit *audit, const void *object, size_t bytes)
{
    struct bits_run interval =
        interval_of(object, bytes ? bytes : audit_object_bytes(audit, object));
    struct range *range = range_of(object);
    struct maps maps;

    arena_lock(arena_of(range));
    maps = begin(audit, range);
    if (!mark_held(audit, &maps, object, false))
        report_fault(audit->label, "double free", object);
    mark(audit, maps.freed, interval, true);
    for_each_registered(cpu, maps, range) {
        poison(audit, range, cpu, interval);
        shadow(audit, range, cpu, interval, false);
    }
    if (audit->config.copies)
        poison_unregistered(audit, range, &maps, interval);
    arena_unlock(arena_of(range));
}

size_t audit_object_bytes(const struct audit *audit, const void *ptr)
{
    const struct range *range = range_of(ptr);
    unsigned shift = range->layout->unit_shift;
    size_t at = offset_of(ptr) >> shift;
    const char *fault = NULL;

    arena_lock(arena_of(range));
    if (chunk_is_free(&range->chunk, at, 1))
        fault = "double free";
    else if (at << shift != offset_of(ptr) || !chunk_has_object(&range->chunk, at))
        fault = "free of an interior pointer";
    arena_unlock(arena_of(range));
    if (fault)
        report_fault(audit->label, fault, ptr);
    return arena_object_bytes(ptr);
}

/* Whole ranges */

/* Checks all of a range's freed memory. */
static struct maps verify_range(const struct audit *audit, struct range *range)
{
    struct maps maps = begin(audit, range);

    verify_map(audit, range, &maps, maps.freed, (struct bits_run){0, range->layout->usable_bytes});
    return maps;
}

void audit_verify(const struct audit *audit, struct arena *arena, bool expect_empty)
{
    size_t granules = count_granules(audit, arena_layout(arena)), leaked;

    for (struct range *range = NULL;
         audit_is_robust(audit) && (range = arena_walk(arena, range));) {
        arena_lock(arena);
        leaked = bits_find(verify_range(audit, range).held, 0, expect_empty ? granules : 0, true);
        arena_unlock(arena);
        if (expect_empty && leaked < granules)
            report_fault(audit->label, "leaked object",
                         range_base(range) + (leaked << audit->config.granule_shift));
    }
}

void audit_report_damage(const struct audit *audit, const void *damaged)
{
    if (damaged && audit_is_robust(audit))
        report_fault(audit->label, "damaged metadata", damaged);
}

size_t audit_freed_end(const struct audit *audit, const struct range *range)
{
    size_t last;

    /* If the header is damaged, the next call in this range reports that. */
    if (!audit_is_robust(audit) || !range_checksum_is_valid(range))
        return 0;
    last = bits_find_last(maps_of(audit, range).freed, count_granules(audit, range->layout));
    return (last + 1) << audit->config.granule_shift;
}

/* The watcher */

static const struct audit *audit_of(const struct watcher *watcher)
{
    return container_of(watcher, struct audit, watcher);
}

static void on_use(struct watcher *watcher, struct range *range)
{
    audit_header(audit_of(watcher), range);
}

/* A discarded page loses its poison. So may some CPUs' copies, in a discard that fails. */
static void on_release(struct watcher *watcher, struct range *range, size_t from, size_t to)
{
    const struct audit *audit = audit_of(watcher);
    struct maps maps = begin(audit, range);

    verify_map(audit, range, &maps, maps.freed, (struct bits_run){from, to});
    for (struct bits_run interval = {.to = from};
         next_interval(audit, maps.freed, to, &interval);) {
        mark(audit, maps.freed, interval, false);
        mark(audit, maps.released, interval, audit->config.robust);
    }
}

/* A range that still has objects goes only with its allocator, whose owner has checked it. */
static void on_unmap(struct watcher *watcher, struct range *range)
{
    const struct audit *audit = audit_of(watcher);
    struct maps maps = maps_of(audit, range);

    if (audit_is_robust(audit) && !range->chunk.objects)
        verify_range(audit, range);
    for_each_registered(cpu, maps, range) {
        shadow(audit, range, cpu, (struct bits_run){0, range->layout->usable_bytes}, true);
        if (audit->shadowed)
            shadow_set_root(range_copy(range, cpu, 0), range->layout->usable_bytes, false);
    }
}

void audit_abandon(struct audit *audit)
{
    audit->config.robust = false;
}

void audit_init(struct audit *audit, struct audit_config config, struct arena_config *arena)
{
    struct layout *layout = &arena->layout;

    if (config.robust && !config.poison)
        config.poison = DEFAULT_POISON;
    audit->watcher = (struct watcher){on_use, on_release, on_unmap};
    audit->config = config;
    audit->shadowed = shadow_is_enabled();
    audit->label = arena->label;
    if (!config.poison && !audit->shadowed)
        return;
    audit->map_bytes = bits_bytes(layout->nr_cpus) + 3 * bits_bytes(count_granules(audit, layout));
    layout->sparse_bytes += align_up(audit->map_bytes, os_page_bytes);
    arena->watcher = &audit->watcher;
    layout->skew = 0;            /* Guards and the poison go by whole pages. */
    arena->short_ranges = false; /* The bitmaps cover whole strides. */
    /* A stale pointer is recognised only while its range is mapped. */
    arena->keeps_ranges |= config.robust;
    /* A page that has gone back has lost its poison. */
    if (config.robust)
        arena->reserve = reserve_fixed(SIZE_MAX);
}
