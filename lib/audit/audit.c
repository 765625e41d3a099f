#include "audit/audit.h"

#include "os/memory.h"
#include "os/settings.h"
#include "os/shadow.h"

#define DEFAULT_POISON 0x6b6b6b6b6b6b6b6b
#define DEFAULT_QUARANTINE_BYTES (4 * MIB)
#define MAX_LISTED 1000

/* One range, with the bitmaps that audit.h describes. An *interval* is a run of its bytes. */
struct audited {
    const struct audit *audit;
    struct range *range;
    unsigned shift; /* Of a granule. */
    uint64_t *registered, *held, *freed, *released, *red;
};

static struct audited audited_range(const struct audit *audit, const struct range *range)
{
    struct audited it = {audit, (struct range *)range, .shift = audit->config.granule_shift};
    size_t words = divide_up(range->layout->usable_bytes >> it.shift, WORD_BITS);

    it.registered = range_sparse(range, audit->map_bytes);
    it.held = it.registered + divide_up(range->nr_cpus, WORD_BITS);
    it.freed = it.held + words;
    it.released = it.freed + words;
    it.red = it.released + words;
    return it;
}

#define for_each_registered(cpu, it)        \
    range_for_each_active(cpu, (it)->range) \
        if (bits_test((it)->registered, cpu))

static struct bits_run whole_stride(const struct range *range)
{
    return (struct bits_run){0, range->layout->usable_bytes};
}

static struct bits_run pages_of(struct bits_run interval)
{
    return (struct bits_run){page_of(interval.from), page_above(interval.to)};
}

/* Moves `interval` on to the bytes of the next run in `map` below `limit`. False at the end. */
static bool next_interval(const struct audited *it, const uint64_t *map, size_t limit,
                          struct bits_run *interval)
{
    struct bits_run run = {.to = interval->to >> it->shift};
    bool found = bits_next_run(map, limit >> it->shift, &run);

    *interval = (struct bits_run){run.from << it->shift, run.to << it->shift};
    return found;
}

static void mark(const struct audited *it, uint64_t *map, struct bits_run interval, bool set)
{
    bits_assign(map, interval.from >> it->shift, interval.to >> it->shift, set);
}

/* The stores are atomic because audit_usable_bytes() reads these words with no lock. */
static void mark_red(const struct audited *it, struct bits_run interval, bool set)
{
    for (size_t at = interval.from >> it->shift; at < interval.to >> it->shift; at++) {
        uint64_t *word = &it->red[at / WORD_BITS], bit = (uint64_t)1 << at % WORD_BITS;

        store_relaxed(word, set ? *word | bit : *word & ~bit);
    }
}

/* The poison repeats from the base, so that it does not depend on where objects began. */
static uint32_t poison_at(const struct audited *it, size_t offset)
{
    return SMALL_AT(small4, &it->audit->config.poison, offset & 4);
}

static void poison(const struct audited *it, unsigned cpu, struct bits_run interval)
{
    char *stride = range_copy(it->range, cpu, 0);
    small8 pair;

    if (!it->audit->config.poison)
        return;
    SMALL_AT(small4, &pair, 0) = poison_at(it, interval.from);
    SMALL_AT(small4, &pair, 4) = poison_at(it, interval.from + 4);
    for (size_t at = interval.from; at + 8 <= interval.to; at += 8)
        SMALL_AT(small8, stride, at) = pair;
    SMALL_AT(small4, stride, interval.to - 4) = poison_at(it, interval.to - 4);
    if (it->audit->config.copies)
        it->audit->config.copies->populate(it->range, cpu, pages_of(interval));
}

/* Tells AddressSanitizer or memcheck whether the program may access a copy of an interval. */
static void shadow(const struct audited *it, unsigned cpu, struct bits_run interval, bool open)
{
    if (it->audit->shadowed)
        (open ? shadow_unpoison : shadow_poison)(range_copy(it->range, cpu, interval.from),
                                                 interval.to - interval.from);
}

/* Aborts unless every word holds the poison or, if not `poisoned`, reads as an untouched one. */
static void verify(const struct audited *it, unsigned cpu, struct bits_run interval, bool poisoned)
{
    const struct audit_copies *copies = it->audit->config.copies;
    const char *stride = range_copy(it->range, cpu, 0);

    for (size_t at = interval.from; audit_is_robust(it->audit) && at < interval.to; at += 4) {
        uint32_t word = SMALL_AT(small4, stride, at);

        if (likely(word == poison_at(it, at)))
            continue;
        if (poisoned || (copies ? !copies->is_untouched(it->range, cpu, at, word) : word != 0))
            report_fault(it->audit->label,
                         bits_test(it->red, at >> it->shift) ? "write past the end of an object"
                                                             : "write after free",
                         stride + at);
    }
}

/* Verifies every registered CPU's copy of what `map` marks within an interval. */
static void verify_map(const struct audited *it, const uint64_t *map, struct bits_run within)
{
    for (struct bits_run interval = {.to = within.from};
         audit_is_robust(it->audit) && next_interval(it, map, within.to, &interval);)
        for_each_registered(cpu, it) {
            shadow(it, cpu, interval, true);
            verify(it, cpu, interval, map == it->freed);
            shadow(it, cpu, interval, false);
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

static void register_cpu(const struct audited *it, unsigned cpu)
{
    size_t bytes = it->range->layout->usable_bytes;

    for (struct bits_run interval = {0}; next_interval(it, it->freed, bytes, &interval);) {
        verify(it, cpu, interval, false);
        poison(it, cpu, interval);
        shadow(it, cpu, interval, false);
    }
    audit_guard(it->audit, it->range, cpu);
    if (it->audit->shadowed)
        shadow_set_root(range_copy(it->range, cpu, 0), bytes, true);
    bits_fill(it->registered, cpu, cpu + 1, true);
}

/* Validates the header, and registers the CPUs that have become active. */
static struct audited begin(const struct audit *audit, struct range *range)
{
    struct audited it;

    audit_header(audit, range);
    it = audited_range(audit, range);
    range_for_each_active(cpu, range)
        if (!bits_test(it.registered, cpu))
            register_cpu(&it, cpu);
    return it;
}

/* Objects */

/* Sets or clears an object's bit in `held`. False if the bit had that value already. */
static bool mark_held(const struct audited *it, const void *object, bool held)
{
    size_t granule = offset_of(object) >> it->shift;

    return bits_assign(it->held, granule, granule + 1, held);
}

void audit_alloc_slow(const struct audit *audit, const void *object, size_t bytes)
{
    struct bits_run interval = {offset_of(object), offset_of(object) + bytes};
    struct range *range = range_of(object);
    struct audited it;

    arena_lock(arena_of(range));
    it = begin(audit, range);
    verify_map(&it, it.freed, interval);
    verify_map(&it, it.released, interval);
    mark(&it, it.freed, interval, false);
    mark(&it, it.released, interval, false);
    if (!mark_held(&it, object, true))
        report_fault(audit->label, "damaged metadata", object);
    for_each_registered(cpu, &it)
        shadow(&it, cpu, interval, true);
    arena_unlock(arena_of(range));
}

/*
 * Poisons the copies that the library itself has stored for inactive CPUs. Their contents would
 * otherwise look like a write after free when such a CPU is registered.
 */
static void poison_unregistered(const struct audited *it, struct bits_run interval)
{
    const struct audit_copies *copies = it->audit->config.copies;

    for (unsigned cpu = 0;
         (cpu = copies->next_cpu(it->range, cpu, pages_of(interval))) < it->range->nr_cpus;)
        for (struct bits_run piece = {.to = interval.from};
             !bits_test(it->registered, cpu) && piece.to < interval.to;) {
            piece = (struct bits_run){piece.to, page_piece_end(piece.to, interval.to)};
            if (copies->is_populated(it->range, cpu, page_of(piece.from)))
                poison(it, cpu, piece);
        }
}

static void mark_freed(const struct audited *it, struct bits_run interval)
{
    mark(it, it->freed, interval, true);
    for_each_registered(cpu, it) {
        poison(it, cpu, interval);
        shadow(it, cpu, interval, false);
    }
    if (it->audit->config.copies)
        poison_unregistered(it, interval);
}

void audit_hand_over_slow(const struct audit *audit, const void *object, size_t bytes,
                          size_t block_bytes)
{
    size_t used = align_up(bytes, (size_t)1 << audit->config.granule_shift);
    struct bits_run zone = {offset_of(object) + used, offset_of(object) + block_bytes};
    struct range *range = range_of(object);

    if (audit->has_red_zones && used < block_bytes) {
        struct audited it;

        arena_lock(arena_of(range));
        it = begin(audit, range);
        mark_red(&it, zone, true);
        mark_freed(&it, zone);
        arena_unlock(arena_of(range));
    }
    if (audit->memcheck)
        shadow_note_alloc(object, audit_usable_bytes(audit, object, block_bytes));
}

size_t audit_usable_bytes_slow(const struct audit *audit, const void *ptr, size_t block_bytes)
{
    struct audited it = audited_range(audit, range_of(ptr));
    size_t end = min_size(offset_of(ptr) + block_bytes, it.range->layout->usable_bytes) >> it.shift;

    for (size_t at = offset_of(ptr) >> it.shift; at < end; at = align_up(at + 1, WORD_BITS)) {
        uint64_t word = load_relaxed(&it.red[at / WORD_BITS]) >> at % WORD_BITS;

        if (word)
            return min_size(((at + low_bit(word)) << it.shift) - offset_of(ptr), block_bytes);
    }
    return block_bytes;
}

void audit_free_slow(const struct audit *audit, const void *object, size_t bytes)
{
    size_t end = offset_of(object) + (bytes ? bytes : audit_object_bytes(audit, object));
    struct bits_run interval = {offset_of(object), end}, zone = interval;
    struct range *range = range_of(object);
    struct audited it;

    arena_lock(arena_of(range));
    it = begin(audit, range);
    if (!mark_held(&it, object, false))
        report_fault(audit->label, "double free", object);
    zone.from += audit_usable_bytes(audit, object, end - interval.from);
    verify_map(&it, it.freed, zone);
    mark_red(&it, zone, false);
    /* Memcheck would otherwise report the poisoning of the red zone. */
    for_each_registered(cpu, &it)
        shadow(&it, cpu, zone, true);
    mark_freed(&it, interval);
    if (audit->memcheck)
        shadow_note_free(object);
    arena_unlock(arena_of(range));
}

void audit_expect_held(const struct audit *audit, const void *object)
{
    struct audited it = audited_range(audit, range_of(object));
    bool held;

    arena_lock(arena_of(it.range));
    held = bits_test(it.held, offset_of(object) >> it.shift);
    arena_unlock(arena_of(it.range));
    if (!held)
        report_fault(audit->label, "double free", object);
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

void audit_verify(const struct audit *audit, struct arena *arena, bool expect_empty)
{
    for (struct range *range = NULL;
         audit_is_robust(audit) && (range = arena_walk(arena, range));) {
        struct bits_run leaked = {0};
        struct audited it;
        bool leaks;

        arena_lock(arena);
        it = begin(audit, range);
        verify_map(&it, it.freed, whole_stride(range));
        leaks = expect_empty && next_interval(&it, it.held, range->layout->usable_bytes, &leaked);
        arena_unlock(arena);
        if (leaks)
            report_fault(audit->label, "leaked object", range_base(range) + leaked.from);
    }
}

void audit_register_cpus(const struct audit *audit, struct arena *arena)
{
    /* Hooks may have shared the headers with a process whose later ranges are not mapped here. */
    if (!audit->shadowed || !source_is_os(&arena_layout(arena)->source) ||
        !lock_acquire_or_give_up(&arena->lock, LOCK_ARENA))
        return;
    arena_for_each_range(range, arena) {
        begin(audit, range);
    }
    arena_unlock(arena);
}

/* The first object from `offset` on that the program holds, or NULL. */
static const char *next_held(const struct audited *it, size_t offset)
{
    struct bits_run interval = {.to = offset};

    return next_interval(it, it->held, it->range->layout->usable_bytes, &interval)
               ? range_base(it->range) + interval.from
               : NULL;
}

#define for_each_held(object, it)                                              \
    for (const char *(object) = next_held(it, 0); (object);                    \
         (object) = next_held(it, (size_t)((object)-range_base((it)->range)) + \
                                      ((size_t)1 << (it)->shift)))

/* exit() may come from a signal handler that has interrupted the lock's holder. */
void audit_list_held(const struct audit *audit, struct arena *arena)
{
    const struct label *label = audit->label;
    size_t count = 0;

    if (!audit_is_robust(audit) || !lock_acquire_or_give_up(&arena->lock, LOCK_ARENA))
        return;
    arena_for_each_range(range, arena) {
        struct audited it = begin(audit, range);

        for_each_held(object, &it)
            if (++count <= MAX_LISTED)
                report("live object of %d bytes at %p in %s \"%s\"",
                       (int)audit_usable_bytes(audit, object, arena_object_bytes(object)),
                       (const void *)object, label->kind, label->name);
    }
    arena_unlock(arena);
    if (count)
        report("live objects at exit in %s \"%s\": %d", label->kind, label->name,
               (int)min_size(count, INT32_MAX));
}

void audit_report_damage(const struct audit *audit, const void *damaged)
{
    if (damaged && audit_is_robust(audit))
        report_fault(audit->label, "damaged metadata", damaged);
}

size_t audit_freed_end(const struct audit *audit, const struct range *range)
{
    struct audited it;

    /* If the header is damaged, the next call in this range reports that. */
    if (!audit_is_robust(audit) || !range_checksum_is_valid(range))
        return 0;
    it = audited_range(audit, range);
    return (bits_find_last(it.freed, range->layout->usable_bytes >> it.shift) + 1) << it.shift;
}

/* The watcher */

static void on_use(struct watcher *watcher, struct range *range)
{
    audit_header(container_of(watcher, struct audit, watcher), range);
}

/* A discarded page loses its poison. So may some CPUs' copies, in a discard that fails. */
static void on_release(struct watcher *watcher, struct range *range, size_t from, size_t to)
{
    struct audited it = begin(container_of(watcher, struct audit, watcher), range);

    verify_map(&it, it.freed, (struct bits_run){from, to});
    for (struct bits_run interval = {.to = from}; next_interval(&it, it.freed, to, &interval);) {
        mark(&it, it.freed, interval, false);
        mark(&it, it.released, interval, audit_is_robust(it.audit));
    }
}

static void on_unmap(struct watcher *watcher, struct range *range)
{
    struct audited it = audited_range(container_of(watcher, struct audit, watcher), range);

    /* A range that still has objects goes only with its allocator, whose owner has checked it. */
    if (audit_is_robust(it.audit) && !range->chunk.objects) {
        it = begin(it.audit, range);
        verify_map(&it, it.freed, whole_stride(range));
    }
    if (it.audit->memcheck)
        for_each_held(object, &it)
            shadow_note_free(object);
    if (it.audit->shadowed)
        for_each_registered(cpu, &it) {
            shadow(&it, cpu, whole_stride(range), true);
            shadow_set_root(range_copy(range, cpu, 0), range->layout->usable_bytes, false);
        }
}

void audit_abandon(struct audit *audit)
{
    audit->config.robust = false;
}

/* The settings are read once, so that a bad value is reported once. */
static void read_settings(struct audit *audit)
{
    static size_t quarantine_bytes;
    static bool red_zones, known;

    if (!__atomic_load_n(&known, __ATOMIC_ACQUIRE)) {
        store_relaxed(&quarantine_bytes,
                      setting_size("PCPU_QUARANTINE_BYTES", DEFAULT_QUARANTINE_BYTES));
        store_relaxed(&red_zones, setting_flag("PCPU_RED_ZONES", true));
        __atomic_store_n(&known, true, __ATOMIC_RELEASE);
    }
    audit->quarantine.max_bytes = load_relaxed(&quarantine_bytes);
    audit->has_red_zones = load_relaxed(&red_zones);
}

void audit_init(struct audit *audit, struct audit_config config, struct arena_config *arena)
{
    struct layout *layout = &arena->layout;

    if (config.is_off)
        return;
    if (config.robust && !config.poison)
        config.poison = DEFAULT_POISON;
    audit->watcher = (struct watcher){on_use, on_release, on_unmap};
    audit->config = config;
    audit->shadowed = shadow_is_enabled();
    audit->label = arena->label;
    if (!config.poison && !audit->shadowed)
        return;
    audit->memcheck = shadow_is_memcheck();
    if (config.robust || audit->shadowed)
        read_settings(audit);
    /* Red zones would take from a fixed capacity. The quarantine is emptied before a failure. */
    if (config.packed || arena->max_ranges || arena->max_bytes || !source_is_os(&layout->source))
        audit->has_red_zones = false;
    audit->map_bytes =
        bits_bytes(layout->nr_cpus) + 4 * bits_bytes(layout->usable_bytes >> config.granule_shift);
    layout->sparse_bytes += align_up(audit->map_bytes, os_page_bytes);
    arena->watcher = &audit->watcher;
    layout->skew = 0;            /* Guards and the poison go by whole pages. */
    arena->short_ranges = false; /* The bitmaps cover whole strides. */
    if (config.robust) {
        arena->keeps_ranges = true; /* A stale pointer is recognised only in a mapped range. */
        arena->reserve = reserve_fixed(SIZE_MAX); /* A page that goes back loses its poison. */
    }
}
