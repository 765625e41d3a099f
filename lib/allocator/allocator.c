/* An allocator as a whole: setting it up, trimming and checking it, and finding it by a pointer. */
#include "allocator/internal.h"

#include "base/bytes.h"
#include "os/settings.h"

bool allocator_attr_is_valid(const char *name, const void *reserved, size_t reserved_bytes,
                             const struct pcpu_hooks *hooks)
{
    cpu_init();
    if (name && text_length(name, PCPU_MAX_NAME + 1) > PCPU_MAX_NAME)
        return false;
    if (hooks && (!hooks->map != !hooks->unmap || (hooks->discard && !hooks->map)))
        return false;
    return is_zero(reserved, reserved_bytes);
}

/* The setting is read once, so that a bad value is reported once. */
static bool all_are_robust(void)
{
    static int answer = -1;

    if (load_relaxed(&answer) < 0)
        store_relaxed(&answer, setting_flag("PCPU_ROBUST", false));
    return load_relaxed(&answer);
}

static void release_cached(struct arrays *arrays, unsigned class, void *const *objects,
                           size_t count)
{
    free_to_arena(container_of(arrays, struct allocator, arrays), class, objects, count);
}

static void release_quarantined(struct quarantine *quarantine, unsigned class, void *object)
{
    free_to_arena(container_of(quarantine, struct allocator, audit.quarantine), class, &object, 1);
}

/*
 * Hooks are asked for the alignment's slack too, so a short range would waste more of their memory.
 * They may return shared memory, whose headers the background thread must not change during a fork.
 */
static void adapt_to_hooks(struct allocator *allocator, struct arena_config *arena)
{
    arena->short_ranges = false;
    arena->has_callbacks = true;
    allocator->exclusions++;
}

void allocator_init(struct allocator *allocator, struct allocator_config *config)
{
    const char *name = config->name ? config->name : "";

    profile_init();
    allocator->type = config->type;
    allocator->own_bytes = config->own_bytes;
    allocator->may_be_malloc = config->may_be_malloc;
    allocator->nr_sizes = config->nr_sizes ? config->nr_sizes : config->nr_classes;
    bytes_copy(allocator->name, name, text_length(name, PCPU_MAX_NAME));
    allocator->label = (struct label){config->type->kind, allocator->name};

    config->arena.label = &allocator->label;
    config->audit.robust |= all_are_robust();
    audit_init(&allocator->audit, config->audit, &config->arena);
    allocator->audit.quarantine.release = release_quarantined;
    if (allocator->audit.shadowed)
        __atomic_store_n(&cpu_activation_hook, registry_register_cpus, __ATOMIC_SEQ_CST);
    if (config->reserve_bytes)
        config->arena.reserve = reserve_fixed(config->reserve_bytes);
    if (!source_is_os(&config->arena.layout.source))
        adapt_to_hooks(allocator, &config->arena);
    arena_init(&allocator->arena, &config->arena);
    arrays_init(&allocator->arrays, config->classes, config->nr_classes, config->by_cpu,
                release_cached);
}

void allocator_enable_fast_path(struct allocator *allocator)
{
    if (!audit_is_on(&allocator->audit) && !profile_is_on())
        arrays_enable_fast_path(&allocator->arrays);
}

void allocator_destroy(struct allocator *allocator)
{
    audit_verify(&allocator->audit, &allocator->arena, true);
    profile_forget(&allocator->profile);
    registry_remove(allocator);
    quarantine_forget(&allocator->audit.quarantine);
    arrays_destroy(&allocator->arrays);
    arena_clear(&allocator->arena);
}

bool allocator_drain(struct allocator *allocator)
{
    bool whole = drain_all(allocator, DRAIN_BY_FENCE);

    arrays_end_drain(&allocator->arrays);
    return whole;
}

void allocator_make_room(struct allocator *allocator)
{
    drain_all(allocator, drain_way_of(allocator));
    arrays_end_drain(&allocator->arrays);
    arena_unmap_unused(&allocator->arena);
}

size_t allocator_trim(struct allocator *allocator)
{
    size_t before = arena_released_bytes(&allocator->arena);
    int saved = errno;

    allocator_drain(allocator);
    arena_trim(&allocator->arena);
    errno = saved;
    return (arena_released_bytes(&allocator->arena) - before) *
           layout_count_active(allocator_layout(allocator));
}

int allocator_check(struct allocator *allocator)
{
    const void *damaged = arena_find_damage(&allocator->arena);

    audit_report_damage(&allocator->audit, damaged);
    audit_verify(&allocator->audit, &allocator->arena, false);
    return !damaged && arrays_check(&allocator->arrays) ? 0 : fail_status(EUCLEAN);
}

/* The range whose strides hold `ptr`, or NULL. */
static const struct range *range_around(const void *ptr)
{
    const char *base = backing_has_base(ptr) ? base_of(ptr) : backing_base_below(ptr);
    const struct range *range = base ? range_of(base) : NULL;

    if (!range || !arena_of(range)) /* The header of a huge object has no arena. */
        return NULL;
    audit_header(&allocator_of(range)->audit, range);
    return (const char *)ptr < range_copy(range, range->nr_cpus, 0) ? range : NULL;
}

struct allocator *allocator_validate(const void *ptr, const struct allocator_type *type,
                                     const struct allocator *expected)
{
    const struct range *range = range_around(ptr);
    struct allocator *allocator = range ? allocator_of(range) : NULL;
    const struct allocator *named = expected ? expected : allocator;

    if (!allocator || allocator->type != type || allocator != named)
        report_fault(named ? &named->label : NULL, "free of a foreign pointer", ptr);
    if ((const char *)ptr >= range_copy(range, 1, 0))
        report_fault(&allocator->label, "free of another CPU's copy", ptr);
    if (page_of(offset_of(ptr)) >= range_pages(range))
        report_fault(&allocator->label, "free of a foreign pointer", ptr);
    return allocator;
}
