#include "arena/audit.h"

#include "os/attributes.h"
#include "os/shadow.h"
#include "range/populate.h"
#include "range/template.h"

#define DEFAULT_POISON 0x6b6b6b6b6b6b6b6b

struct maps {
    uint64_t *registered, *held, *freed, *released;
};

static size_t count_granules(const struct audit *audit, const struct layout *layout)
{
    return layout->usable_bytes >> audit->granule_shift;
}

void audit_init(struct audit *audit, const struct label *label, bool robust, uint64_t poison,
                unsigned granule_shift, struct layout *layout)
{
    *audit = (struct audit){
        .robust = robust,
        .shadowed = shadow_is_enabled(),
        .poison = poison || !robust ? poison : DEFAULT_POISON,
        .granule_shift = granule_shift,
        .label = label,
    };
    layout->robust = robust;
    audit->on = audit->poison || audit->shadowed;
    if (audit->on)
        layout->audit_bytes =
            bits_bytes(layout->nr_cpus) + 3 * bits_bytes(count_granules(audit, layout));
}

static struct maps maps_of(const struct audit *audit, const struct range *range)
{
    struct maps maps = {.registered = range->audit};

    maps.held = maps.registered + divide_up(range->nr_cpus, WORD_BITS);
    maps.freed = maps.held + divide_up(count_granules(audit, range->layout), WORD_BITS);
    maps.released = maps.freed + (maps.freed - maps.held);
    return maps;
}

#define for_each_registered(cpu, maps, range) \
    range_for_each_active(cpu, range)         \
        if (bits_test((maps).registered, cpu))

/* Moves `interval` on to the bytes of the next run in `map` below `limit`. False if there is none.
 */
static bool next_interval(const struct audit *audit, const uint64_t *map, size_t limit,
                          struct bits_run *interval)
{
    struct bits_run run = {.to = interval->to >> audit->granule_shift};
    bool found = bits_next_run(map, limit >> audit->granule_shift, &run);

    *interval = (struct bits_run){run.from << audit->granule_shift, run.to << audit->granule_shift};
    return found;
}

/* The poison repeats from the base, so that it does not depend on where objects began. */
static uint32_t poison_at(const struct audit *audit, size_t offset)
{
    return SMALL_AT(small4, &audit->poison, offset & 4);
}

static void poison(const struct audit *audit, struct range *range, unsigned cpu,
                   struct bits_run interval)
{
    char *stride = range_copy(range, cpu, 0);
    small8 pair;

    if (!audit->poison)
        return;
    SMALL_AT(small4, &pair, 0) = poison_at(audit, interval.from);
    SMALL_AT(small4, &pair, 4) = poison_at(audit, interval.from + 4);
    for (size_t at = interval.from; at + 8 <= interval.to; at += 8)
        SMALL_AT(small8, stride, at) = pair;
    SMALL_AT(small4, stride, interval.to - 4) = poison_at(audit, interval.to - 4);
    populate_mark(range, cpu, page_of(interval.from), page_above(interval.to));
}

static void mark(const struct audit *audit, uint64_t *map, struct bits_run interval, bool set)
{
    bits_assign(map, interval.from >> audit->granule_shift, interval.to >> audit->granule_shift,
                set);
}

static void shadow(const struct audit *audit, const struct range *range, unsigned cpu,
                   struct bits_run interval, bool open)
{
    if (audit->shadowed)
        (open ? shadow_unpoison : shadow_poison)(range_copy(range, cpu, interval.from),
                                                 interval.to - interval.from);
}

/* Whether a word that has no poison may still be as the library left it. */
static bool is_untouched(const struct range *range, unsigned cpu, size_t offset, uint32_t word)
{
    const char *template = template_at(range, offset);

    /* A private copy does not follow the template, and another process may be changing that. */
    if (range->template && (bits_test(range_populated(range, cpu), page_of(offset)) ||
                            !template_is_trusted(range, offset + sizeof(word))))
        return true;
    return word == (template ? SMALL_AT(small4, template, 0) : 0);
}

static void verify(const struct audit *audit, const struct range *range, unsigned cpu,
                   struct bits_run interval, bool poisoned)
{
    const char *stride = range_copy(range, cpu, 0);

    for (size_t at = interval.from; audit->robust && at < interval.to; at += 4) {
        uint32_t word = SMALL_AT(small4, stride, at);

        if (unlikely(word != poison_at(audit, at)) &&
            (poisoned || !is_untouched(range, cpu, at, word)))
            report_fault(audit->label, "write after free", stride + at);
    }
}

void audit_guard(const struct audit *audit, const struct range *range, unsigned cpu)
{
    const struct layout *layout = range->layout;
    char *guard = range_copy(range, cpu, layout->usable_bytes);

    if (!audit->robust || layout->usable_bytes == layout->stride || layout->hooks.map)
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
         audit->robust && next_interval(audit, map, within.to, &interval);)
        for_each_registered(cpu, *maps, range) {
            shadow(audit, range, cpu, interval, true);
            verify(audit, range, cpu, interval, map == maps->freed);
            shadow(audit, range, cpu, interval, false);
        }
}

void audit_verify(const struct audit *audit, struct range *range, size_t from, size_t to)
{
    struct maps maps = begin(audit, range);

    verify_map(audit, range, &maps, maps.freed, (struct bits_run){from, to});
}

void audit_forget(const struct audit *audit, struct range *range, size_t from, size_t to)
{
    struct maps maps = maps_of(audit, range);

    for (struct bits_run interval = {.to = from};
         next_interval(audit, maps.freed, to, &interval);) {
        mark(audit, maps.freed, interval, false);
        mark(audit, maps.released, interval, audit->robust);
    }
}

void audit_alloc(const struct audit *audit, struct range *range, size_t from, size_t to)
{
    struct maps maps = begin(audit, range);
    struct bits_run interval = {from, to};
    size_t granule = from >> audit->granule_shift;

    verify_map(audit, range, &maps, maps.freed, interval);
    verify_map(audit, range, &maps, maps.released, interval);
    mark(audit, maps.freed, interval, false);
    mark(audit, maps.released, interval, false);
    if (!bits_assign(maps.held, granule, granule + 1, true))
        report_fault(audit->label, "damaged metadata", range_base(range) + from);
    for_each_registered(cpu, maps, range)
        shadow(audit, range, cpu, interval, true);
}

void audit_free(const struct audit *audit, struct range *range, size_t from, size_t to)
{
    struct maps maps = begin(audit, range);
    struct bits_run interval = {from, to};
    size_t granule = from >> audit->granule_shift;

    if (!bits_assign(maps.held, granule, granule + 1, false))
        report_fault(audit->label, "double free", range_base(range) + from);
    mark(audit, maps.freed, interval, true);
    for_each_cpu_with_copy(cpu, range, page_of(from), page_above(to)) {
        if (bits_test(maps.registered, cpu)) {
            poison(audit, range, cpu, interval);
            shadow(audit, range, cpu, interval, false);
            continue;
        }
        /* What the library stored for an inactive CPU would look like a write after free. */
        for (struct bits_run piece = {.to = from}; piece.to < to;) {
            piece = (struct bits_run){piece.to, page_piece_end(piece.to, to)};
            if (bits_test(range_populated(range, cpu), page_of(piece.from)))
                poison(audit, range, cpu, piece);
        }
    }
}

size_t audit_freed_end(const struct audit *audit, const struct range *range)
{
    size_t last;

    if (!range_checksum_is_valid(range)) /* The next call in this range reports that. */
        return 0;
    last = bits_find_last(maps_of(audit, range).freed, count_granules(audit, range->layout));

    return (last + 1) << audit->granule_shift;
}

void audit_expect_empty(const struct audit *audit, struct range *range)
{
    size_t granules = count_granules(audit, range->layout);
    size_t leaked = bits_find(begin(audit, range).held, 0, granules, true);

    if (leaked < granules)
        report_fault(audit->label, "leaked object",
                     range_base(range) + (leaked << audit->granule_shift));
}

void audit_close(const struct audit *audit, struct range *range)
{
    struct maps maps = maps_of(audit, range);

    for_each_registered(cpu, maps, range) {
        shadow(audit, range, cpu, (struct bits_run){0, range->layout->usable_bytes}, true);
        if (audit->shadowed)
            shadow_set_root(range_copy(range, cpu, 0), range->layout->usable_bytes, false);
    }
}
