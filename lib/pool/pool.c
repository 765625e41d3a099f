/* A pool's life: its attributes, creation and destruction. */
#include "pool/pool.h"

#include "cpu/cpu.h"
#include "range/populate.h"

#define GUARDED_STRIDE_PAGES 16

/* An array holds the greater of these two, but no more than a 32nd of a stride. */
#define ARRAY_BYTES (8 * KIB)
#define ARRAY_OBJECTS 32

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

    lock_at_fork(&pool->sum_reset_lock, phase);
    if (phase == FORK_CHILD)
        sharing_forget_creator(&pool->sharing);
}

const struct allocator_type pool_type = {
    .kind = "pool",
    .alloc_batch = pool_alloc_batch,
    .free_batch = pool_free_batch,
    .class_bytes = pool_class_bytes,
    .reset_batch = pool_reset_batch,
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

/* A concurrency id has no node, holds in one process only, and may be as high as any CPU number. */
static bool index_is_valid(const struct pcpu_pool_attr *attr)
{
    if (attr->index != PCPU_INDEX_CID)
        return attr->index == PCPU_INDEX_CPU;
    return !attr->numa && !children_may_share(attr) &&
           (!attr->nr_cpus || (unsigned)attr->nr_cpus >= cpu_config.count);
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

static struct layout layout_of(const struct pcpu_pool_attr *attr)
{
    size_t stride = attr->stride ? attr->stride : PCPU_DEFAULT_STRIDE;
    bool guarded = !attr->no_guard_page && page_of(stride) >= GUARDED_STRIDE_PAGES;

    return (struct layout){
        .stride = stride,
        .usable_bytes = guarded ? stride - os_page_bytes : stride,
        .nr_cpus = attr->nr_cpus ? (unsigned)attr->nr_cpus : cpu_config.count,
        .unit_shift = UNIT_SHIFT,
        .extra_bytes = page_of(stride),
        .is_pool = true,
        .numa = attr->numa,
        .shared = attr->shared,
        .hooks = attr->hooks,
        .init = attr->init,
        .init_context = attr->init_context,
    };
}

static void set_capacities(struct pcpu_pool *pool, size_t stride)
{
    size_t most_bytes = stride / 32;

    for (unsigned class = CLASS_DIRECT + 1; class < POOL_CLASSES; ++class) {
        bool by_value = class >= CLASS_VALUES;
        size_t bytes = typical_bytes_of_class(class);
        size_t objects = clamp_size(ARRAY_BYTES / bytes, ARRAY_OBJECTS, ARRAY_BATCH);

        if (pool->populate != (by_value ? PCPU_POPULATE_COW_ZERO : PCPU_POPULATE_COW_INIT))
            pool->classes[class].capacity = (uint32_t)min_size(objects, most_bytes / bytes);
    }
}

static void pool_init(struct pcpu_pool *pool, const struct pcpu_pool_attr *attr)
{
    struct allocator_config config = {
        .type = &pool_type,
        .name = attr->name,
        .own_bytes = offsetof(struct pcpu_pool, classes),
        .classes = pool->classes,
        .nr_classes = POOL_CLASSES,
        .arena.layout = layout_of(attr),
        .arena.lists = pool->lists,
        .arena.nr_lists = LISTS_WITH_TEMPLATES,
        .arena.templates = true,
        .arena.max_ranges = attr->max_ranges,
        .arena.reserve = {128 * KIB, 2 * MIB, 4, .learned_bytes = SIZE_MAX},
        .arena.reserve_bytes = attr->reserve_bytes,
        .arena.robust = attr->robust,
        .arena.poison = attr->poison,
        .arena.granule_shift = UNIT_SHIFT,
    };

    config.arena.layout.shared_cpus = pool->sharing.cpus;
    if (attr->index == PCPU_INDEX_CID) {
        cpu_activate(&pool->cids, 0);
        config.arena.layout.cids = &pool->cids;
        config.own_bytes =
            (size_t)((char *)(pool->cids.next + config.arena.layout.nr_cpus) - (char *)pool);
    }
    /* A template saves nothing if there is only one CPU to share it. */
    pool->populate = needs_anonymous_memory(attr) || config.arena.layout.nr_cpus == 1
                         ? PCPU_POPULATE_COW_ZERO
                         : attr->populate;
    set_capacities(pool, config.arena.layout.stride);
    config.spare_slots = config.arena.layout.nr_cpus > FEW_CPUS
                             ? pool_batch_slots(pool, config.arena.layout.stride)
                             : 0;
    allocator_init(&pool->allocator, &config);
    for (unsigned class = 0; class < POOL_CLASSES; ++class)
        pool->alloc_offsets[class] = pool->free_offsets[class] = pool->classes[class].offset;
    if (!attr->shared) /* Only the slow paths ask which process is calling. */
        allocator_enable_fast_path(&pool->allocator);
}

static void init_default(void)
{
    pool_init(&default_pool, &(struct pcpu_pool_attr){.name = "default"});
}

struct pcpu_pool *pool_or_default(struct pcpu_pool *pool)
{
    if (!pool)
        allocator_ensure_default(&default_pool.allocator, init_default);
    return pool ? pool : &default_pool;
}

static void init_counters(void)
{
    pool_init(&counter_pool, &(struct pcpu_pool_attr){.name = "counters", .index = PCPU_INDEX_CID});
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
        arena_clear(&pool->allocator.arena); /* The audit then finds no range to look at. */
    allocator_destroy(&pool->allocator);
    sharing_destroy(&pool->sharing);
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
    if (!pool && __atomic_load_n(&counter_pool.allocator.ready, __ATOMIC_ACQUIRE))
        bytes += allocator_trim(&counter_pool.allocator);
    return bytes;
}

int pcpu_pool_check(struct pcpu_pool *pool)
{
    if (pool && pool_is_inherited(pool))
        return fail_status(EPERM);
    return allocator_check(&pool_or_default(pool)->allocator);
}
