/* Creating and destroying a cache, and the batches that its arrays get from its arena. */
#include "cache/cache.h"

#include "os/topology.h"

#define MIN_ALIGN 4
#define MAX_UNIT_SHIFT 12
#define MAX_RUNS 64

/* By default an array holds this many bytes of objects. */
#define ARRAY_BYTES MIB
#define MAX_DEFAULT_CAPACITY 2048

struct request cache_request(const struct pcpu_cache *cache)
{
    size_t units = cache->bytes >> allocator_layout(&cache->allocator)->unit_shift;
    unsigned node = cache->nr_nodes > 1 ? os_node_of(cpu_current()) % cache->nr_nodes : 0;

    return (struct request){.units = units, .align = 1, .spacing = units, .lists = node};
}

static size_t alloc_on_node(struct pcpu_cache *cache, unsigned node, struct request *request,
                            void **objects, size_t count)
{
    struct run runs[MAX_RUNS];
    size_t done = 0, nr_runs = MAX_RUNS;

    while (done < count && nr_runs == MAX_RUNS) {
        nr_runs = arena_alloc(&cache->allocator.arena, node, request, count - done, runs, MAX_RUNS);
        for (size_t i = 0; i < nr_runs; done += runs[i++].count)
            run_expand(runs[i], cache->bytes, 0, objects + done);
    }
    return done;
}

static size_t cache_alloc_batch(struct allocator *allocator, unsigned class,
                                struct request *request, void **objects, size_t count)
{
    struct pcpu_cache *cache = cache_of_allocator(allocator);
    unsigned tries = request->effort == EFFORT_ANY_RANGE ? cache->nr_nodes : 1;
    size_t done = 0;

    (void)class;
    /* Another node's memory is better than none. */
    for (unsigned i = 0; i < tries && !done; i++)
        done =
            alloc_on_node(cache, (request->lists + i) % cache->nr_nodes, request, objects, count);
    if (done)
        arena_note_size(&allocator->arena, cache->usable_bytes);
    return done;
}

static void cache_free_batch(struct allocator *allocator, unsigned class, void *const *objects,
                             size_t count)
{
    (void)class;
    arena_free(&allocator->arena, objects, count, cache_of_allocator(allocator)->bytes);
}

static size_t cache_class_bytes(const struct allocator *allocator, unsigned class)
{
    (void)class;
    return cache_of_allocator(allocator)->bytes;
}

const struct allocator_type cache_type = {
    .kind = "cache",
    .alloc_batch = cache_alloc_batch,
    .free_batch = cache_free_batch,
    .class_bytes = cache_class_bytes,
};

/* The chunk lists of a cache are numbered as the nodes are. */
/* NOLINTNEXTLINE(readability-non-const-parameter): struct arena_ops fixes the type */
static bool prefer_node(struct range *range, unsigned *lists)
{
    os_prefer_node(range->backing.start, range->backing.bytes, *lists);
    return true;
}

static void cache_init(struct pcpu_cache *cache, const struct pcpu_cache_attr *attr)
{
    unsigned nodes = (unsigned)min_size(os_count_nodes(), CACHE_MAX_NODES);
    size_t bytes = align_up(attr->size, max_size(attr->align, MIN_ALIGN));
    unsigned unit_shift = (unsigned)min_size(low_bit(bytes), MAX_UNIT_SHIFT);
    struct allocator_config config = {
        .type = &cache_type,
        .name = attr->name,
        .own_bytes = offsetof(struct pcpu_cache, lists) + nodes * sizeof(*cache->lists),
        .classes = &cache->class,
        .nr_classes = 1,
        .by_cpu = nodes > 1,
        .arena.layout.stride = PCPU_MAX_STRIDE,
        .arena.layout.usable_bytes = PCPU_MAX_STRIDE,
        .arena.layout.nr_cpus = 1,
        .arena.layout.unit_shift = unit_shift,
        .arena.lists = cache->lists,
        .arena.nr_lists = nodes,
        .arena.max_bytes = attr->max_bytes,
        .arena.reserve = {MIB, 64 * MIB, 2, .learned_bytes = 16 * MIB},
        .arena.layout.active = &active_cpus,
        .arena.layout.source = source_of(NULL),
        .arena.ops.setup = nodes > 1 ? prefer_node : NULL,
        .audit = {.robust = attr->robust, .granule_shift = unit_shift},
    };

    cache->usable_bytes = bytes;
    cache->nr_nodes = nodes;
    cache->class.capacity = attr->capacity;
    cache->class.unbounded = attr->capacity; /* The program has said what each CPU holds. */
    if (!attr->capacity)
        cache->class.capacity = (uint32_t)clamp_size(ARRAY_BYTES / bytes, 2, MAX_DEFAULT_CAPACITY);
    allocator_init(&cache->allocator, &config);
    cache->bytes = align_up(bytes + audit_red_zone(&cache->allocator.audit, bytes, PCPU_MAX_STRIDE),
                            max_size(attr->align, MIN_ALIGN));
    allocator_enable_fast_path(&cache->allocator);
}

struct pcpu_cache *pcpu_cache_create_attr(const struct pcpu_cache_attr *attr)
{
    struct pcpu_cache *cache;

    if (!attr ||
        !allocator_attr_is_valid(attr->name, attr->reserved, sizeof(attr->reserved), NULL) ||
        !attr->size ||
        (attr->align && (!is_power_of_two(attr->align) || attr->align > os_page_bytes)) ||
        attr->capacity > PCPU_MAX_CACHE_CAPACITY)
        return fail_null(EINVAL);
    if (attr->size > PCPU_MAX_STRIDE)
        return fail_null(E2BIG);
    cache = os_map(sizeof(*cache));
    if (cache) {
        cache_init(cache, attr);
        registry_add(&cache->allocator);
    }
    return cache;
}

struct pcpu_cache *pcpu_cache_create(const char *name, size_t size, size_t align, unsigned capacity)
{
    return pcpu_cache_create_attr(&(struct pcpu_cache_attr){
        .name = name, .size = size, .align = align, .capacity = capacity});
}

int pcpu_cache_destroy(struct pcpu_cache *cache)
{
    if (!cache)
        return fail_status(EINVAL);
    registry_exclude(&cache->allocator);
    allocator_destroy(&cache->allocator);
    os_unmap(cache, sizeof(*cache));
    return 0;
}

int pcpu_cache_drain(struct pcpu_cache *cache)
{
    bool whole;

    if (!cache)
        return fail_status(EINVAL);
    whole = allocator_drain(&cache->allocator);
    arena_trim(&cache->allocator.arena);
    return whole ? 0 : -1;
}

int pcpu_cache_check(struct pcpu_cache *cache)
{
    return cache ? allocator_check(&cache->allocator) : fail_status(EINVAL);
}
