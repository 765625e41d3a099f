/* A pool's life: its attributes, creation and destruction. */
#include "pool/pool.h"

#include "pool/populate.h"

#define GUARDED_STRIDE_PAGES 16

/*
 * An array holds ARRAY_BYTES of objects, or MIN_ARRAY_OBJECTS if that is more. It never holds more
 * than a 32nd of a stride, or than MAX_ARRAY_BYTES.
 */
#define ARRAY_BYTES (16 * KIB)
#define MIN_ARRAY_OBJECTS 32
#define MAX_ARRAY_BYTES (64 * KIB)

struct pcpu_pool default_pool, counter_pool;

static void pool_free_batch(struct allocator *allocator, unsigned class, void *const *entries,
                            size_t count)
{
    arena_free(&allocator->arena, entries, count, bytes_of_class(class));
}

static size_t pool_class_bytes(const struct allocator *allocator, unsigned class)
{
    (void)allocator;
    return bytes_of_class(class);
}

static void pool_at_fork(struct allocator *allocator, enum fork_phase phase)
{
    struct pcpu_pool *pool = pool_of_allocator(allocator);

    lock_at_fork(&pool->values.lock, phase);
    sharing_at_fork(&pool->sharing, phase);
    if (phase == FORK_CHILD && pool->attr.shared) /* Its pages are the creator's to release. */
        registry_exclude_in_child(allocator);
}

const struct allocator_type pool_type = {
    .kind = "pool",
    .alloc_batch = pool_alloc_batch,
    .free_batch = pool_free_batch,
    .class_bytes = pool_class_bytes,
    .at_fork = pool_at_fork,
};

/* Nothing tells whether a hook's memory is shared, so it is taken to be. */
static bool children_may_share(const struct pcpu_pool_attr *attr)
{
    return attr->shared || attr->hooks.map;
}

static bool needs_anonymous_memory(const struct pcpu_pool_attr *attr)
{
    return attr->numa || children_may_share(attr);
}

/*
 * An id that is not a CPU has no node, and a pool's own set of active ids is private to a process.
 * A concurrency id may be as high as any CPU number.
 */
static bool index_is_valid(const struct pcpu_pool_attr *attr)
{
    if (attr->index == PCPU_INDEX_CPU)
        return true;
    if (attr->numa || children_may_share(attr))
        return false;
    if (attr->index == PCPU_INDEX_CID)
        return !attr->nr_cpus || (unsigned)attr->nr_cpus >= cpu_config.count;
    return attr->index == PCPU_INDEX_USER;
}

static bool attr_is_valid(const struct pcpu_pool_attr *attr)
{
    if (!allocator_attr_is_valid(attr->name, attr->reserved, sizeof(attr->reserved), &attr->hooks))
        return false;
    if (attr->shared && attr->hooks.map) /* A hook's one mapping has the metadata too. */
        return false;
    if (attr->stride && (!is_power_of_two(attr->stride) || attr->stride < os_page_bytes ||
                         attr->stride > PCPU_MAX_STRIDE))
        return false;
    return attr->nr_cpus >= 0 && attr->nr_cpus <= PCPU_MAX_CPUS && index_is_valid(attr) &&
           (unsigned)attr->populate <= PCPU_POPULATE_COW_INIT &&
           !(attr->populate == PCPU_POPULATE_COW_INIT && needs_anonymous_memory(attr));
}

static void plan_layout(struct pcpu_pool *pool, struct layout *layout)
{
    const struct pcpu_pool_attr *attr = &pool->attr;
    size_t stride = attr->stride ? attr->stride : PCPU_DEFAULT_STRIDE;
    bool guarded = !attr->no_guard_page && page_of(stride) >= GUARDED_STRIDE_PAGES;

    layout->stride = stride;
    layout->usable_bytes = guarded ? stride - os_page_bytes : stride;
    layout->nr_cpus = attr->nr_cpus ? (unsigned)attr->nr_cpus : cpu_config.count;
    if (pool == &counter_pool && layout->nr_cpus > 1)
        layout->skew = os_page_bytes + CACHE_LINE;
    layout->unit_shift = UNIT_SHIFT;
    layout->source = source_of(&attr->hooks);
    layout->active = pool->sharing.cpus ? pool->sharing.cpus : &active_cpus;
    if (attr->index != PCPU_INDEX_CPU || pool->backend) {
        cpu_start_set(&pool->cids, attr->index == PCPU_INDEX_USER);
        layout->active = &pool->cids;
    }
    header_plan(layout);
}

/* A policy that uses only one kind of range has no arrays for the other. */
static void plan_classes(struct pcpu_pool *pool, size_t stride)
{
    for (unsigned class = CLASS_DIRECT + 1; class < POOL_CLASSES; ++class) {
        size_t bytes = typical_bytes_of_class(class);
        size_t objects = clamp_size(ARRAY_BYTES / bytes, MIN_ARRAY_OBJECTS, ARRAY_BATCH);

        if (pool->attr.populate ==
            (class_is_for_values(class) ? PCPU_POPULATE_COW_ZERO : PCPU_POPULATE_COW_INIT))
            continue;
        objects = min_size(objects, min_size(stride / 32, MAX_ARRAY_BYTES) / bytes);
        pool->classes[class].capacity = (uint32_t)objects;
        pool->classes[class].refill = class_can_wait(class) ? (uint16_t)objects : 1;
        if (class_can_wait(class))
            pool->classes[POOL_CLASSES + class].capacity = (uint32_t)(2 * objects);
    }
}

void pool_init(struct pcpu_pool *pool, const struct pcpu_pool_attr *attr)
{
    struct allocator_config config = {0};

    pool->attr = *attr;
    plan_layout(pool, &config.arena.layout);
    /* A template saves nothing if there is only one CPU to share it. */
    if (needs_anonymous_memory(attr) || config.arena.layout.nr_cpus == 1)
        pool->attr.populate = PCPU_POPULATE_COW_ZERO;
    plan_classes(pool, config.arena.layout.stride);

    config.type = &pool_type;
    config.name = attr->name;
    config.own_bytes =
        config.arena.layout.active == &pool->cids
            ? offsetof(struct pcpu_pool, cids.next) + config.arena.layout.nr_cpus * sizeof(uint16_t)
            : offsetof(struct pcpu_pool, cids);
    config.classes = pool->classes;
    config.nr_classes = COUNT_OF(pool->classes);
    config.nr_sizes = POOL_CLASSES;
    config.reserve_bytes = attr->reserve_bytes;
    config.audit = (struct audit_config){attr->robust, attr->poison, UNIT_SHIFT,
                                         &populate_audit_copies, .packed = attr->no_guard_page};
    config.audit.is_off = pool->backend;
    config.arena.ops = pool_arena_ops;
    config.arena.lists = pool->lists;
    config.arena.nr_lists = POOL_LISTS;
    config.arena.max_ranges = attr->max_ranges;
    config.arena.reserve = (struct reserve_policy){128 * KIB, 2 * MIB, 4, SIZE_MAX};
    config.arena.has_callbacks = attr->init;
    /* A discard frees pages that a child has mapped too, and an unmapping does not. */
    config.arena.keeps_ranges = attr->shared || pool->backend;
    allocator_init(&pool->allocator, &config);

    for (unsigned class = 0; class < POOL_CLASSES; ++class)
        pool->alloc_offsets[class] = pool->free_offsets[class] =
            arrays_offset(&pool->allocator.arrays, class);
    if (!attr->shared && !pool->backend) /* Only the slow paths ask which process is calling. */
        allocator_enable_fast_path(&pool->allocator);
}

/*
 * A free that has read an old offset uses the first array once more. That is safe: an entry itself
 * says whether its object has been reset. An audited pool resets every object alone.
 */
static NOINLINE void use_waiting_arrays(struct pcpu_pool *pool)
{
    for (unsigned class = CLASS_DIRECT + 1; class < WAITING_CLASSES; ++class)
        store_relaxed(&pool->free_offsets[class],
                      arrays_offset(&pool->allocator.arrays, POOL_CLASSES + class));
    store_relaxed(&pool->many_cpus, true);
}

bool pool_has_many_cpus(struct pcpu_pool *pool)
{
    const struct layout *layout = allocator_layout(&pool->allocator);
    unsigned count = 0;

    if (load_relaxed(&pool->many_cpus) || audit_is_on(&pool->allocator.audit))
        return load_relaxed(&pool->many_cpus);
    cpu_for_each_active(cpu, layout->active, layout->nr_cpus)
        if (++count > FEW_CPUS) {
            use_waiting_arrays(pool);
            return true;
        }
    return false;
}

static void init_default(void)
{
    static const struct pcpu_pool_attr attr = {.name = "default"};

    pool_init(&default_pool, &attr);
}

struct pcpu_pool *pool_or_default(struct pcpu_pool *pool)
{
    if (!pool)
        allocator_ensure_default(&default_pool.allocator, init_default);
    return pool ? pool : &default_pool;
}

static void init_counters(void)
{
    static const struct pcpu_pool_attr attr = {.name = "counters", .index = PCPU_INDEX_CID};

    pool_init(&counter_pool, &attr);
}

struct pcpu_pool *pool_for_counters(void)
{
    allocator_ensure_default(&counter_pool.allocator, init_counters);
    return &counter_pool;
}

struct pcpu_pool *pcpu_pool_create(const struct pcpu_pool_attr *attr)
{
    static const struct pcpu_pool_attr defaults;
    struct pcpu_pool *pool;

    attr = attr ? attr : &defaults;
    if (!attr_is_valid(attr))
        return fail_null(EINVAL);
    pool = os_map(sizeof(*pool));
    if (!pool)
        return NULL;
    if (children_may_share(attr) && !sharing_init(&pool->sharing)) {
        os_unmap(pool, sizeof(*pool));
        return NULL;
    }
    pool_init(pool, attr);
    registry_add(&pool->allocator);
    return pool;
}

int pcpu_pool_destroy(struct pcpu_pool *pool)
{
    if (!pool)
        return fail_status(EINVAL);
    registry_exclude(&pool->allocator);
    if (pool_is_inherited(pool))
        audit_abandon(&pool->allocator.audit);
    allocator_destroy(&pool->allocator);
    sharing_destroy(&pool->sharing);
    if (pool->backend)
        pool->backend->close(pool);
    else
        os_unmap(pool, sizeof(*pool));
    return 0;
}

size_t pcpu_pool_trim(struct pcpu_pool *pool)
{
    size_t bytes;

    if (pool && pool_is_inherited(pool))
        return 0;
    bytes = allocator_trim(&pool_or_default(pool)->allocator);
    /* The program has no other name for the counters' pool. */
    if (!pool && allocator_is_ready(&counter_pool.allocator))
        bytes += allocator_trim(&counter_pool.allocator);
    return bytes;
}

int pcpu_pool_check(struct pcpu_pool *pool)
{
    if (pool && pool_is_inherited(pool))
        return fail_status(EPERM);
    if (pool && pool->backend && !pool->backend->is_sound(pool))
        return fail_status(EUCLEAN);
    return allocator_check(&pool_or_default(pool)->allocator);
}
