/* What a pool plugs into its arena: the life of a range, from its set-up to its unmapping. */
#include "pool/pool.h"

#include "os/topology.h"
#include "pool/populate.h"
#include "pool/template.h"

/* Inline code calls the library for an id at or above a limit. A robust pool's limits are 0. */
static struct pcpu_abi_range abi_of(const struct pcpu_pool *pool, const struct layout *layout)
{
    bool by_cpu = pool->attr.index == PCPU_INDEX_CPU;
    uint32_t id_limit = audit_is_robust(&pool->allocator.audit) ? 0 : layout->nr_cpus;
    uint32_t cpu_limit = by_cpu ? id_limit : 0;

    return (struct pcpu_abi_range){
        .marks = by_cpu ? pcpu_abi.marks : pool->cids.marks,
        .id_limit = id_limit,
        .rseq_cpu_limit = pcpu_abi.cs_offset ? cpu_limit : 0,
        .stride = (uint32_t)layout_spacing(layout),
        .cpu_limit = cpu_limit,
    };
}

/* Makes one system call for each run of CPUs that share a node. */
static void place_strides(const struct range *range)
{
    for (unsigned first = 0, next = 1; first < range->nr_cpus; first = next++) {
        while (next < range->nr_cpus && os_node_of(next) == os_node_of(first))
            next++;
        os_prefer_node(range_copy(range, first, 0), (next - first) * range->layout->stride,
                       os_node_of(first));
    }
}

static bool run_init(const struct pcpu_pool *pool, struct range *range)
{
    size_t stride = range->layout->stride;
    int saved = errno;

    if (range_has_template(range) && !template_commit(range, 0, stride))
        return false;
    for (unsigned cpu = 0; cpu < range->nr_cpus; cpu++) {
        errno = 0;
        if (pool->attr.init(pool->attr.init_context, range_copy(range, cpu, 0), stride, (int)cpu))
            return fail_null(errno ? errno : ENOMEM);
        /* The callback may have written where inline code would look for a header. */
        if (audit_is_robust(&pool->allocator.audit) && range_guard_is_read(range, cpu))
            *((struct pcpu_abi_range *)(void *)range_copy(range, cpu + 1, 0) - 1) =
                (struct pcpu_abi_range){0};
    }
    errno = saved;
    populate_note_init(range);
    return true;
}

/* Replaces the private, anonymous strides if the range needs another kind. */
static bool map_strides(struct pcpu_pool *pool, struct range *range, unsigned *lists)
{
    if (*lists == LISTS_TEMPLATED) {
        bool made = template_create(range);

        if (!made && errno != ENOSYS)
            return false;
        store_relaxed(&pool->values.lacks_templates, !made);
        *lists = made ? LISTS_TEMPLATED : LISTS_ANONYMOUS;
    } else if (!pool->attr.shared) {
        return true;
    } else if (!os_map_shared(range_base(range), range->nr_cpus * range->layout->stride)) {
        return false;
    }
    range_advise(range->layout, &range->backing);
    return true;
}

static bool setup(struct range *range, unsigned *lists)
{
    struct pcpu_pool *pool = pool_of(range);
    uint64_t generation = load_relaxed(&pool->values.generation);
    bool in_new_child;

    range_set_abi(range, abi_of(pool, range->layout));
    if (!map_strides(pool, range, lists))
        return false;
    if (pool->attr.numa)
        place_strides(range);
    if (pool->attr.init && !run_init(pool, range))
        return false;
    if (!range_has_template(range)) {
        dense_advise(&pool->density, range);
        return true;
    }
    /* The range has missed part of a fork if a fork handler made it, or if its callback forked. */
    in_new_child = generation != load_relaxed(&pool->values.generation);
    if (in_new_child || arena_is_forking(arena_of(range))) {
        template_at_fork(range, FORK_PREPARE, 0);
        *lists = LISTS_FROZEN;
    }
    if (in_new_child)
        template_at_fork(range, FORK_CHILD, 0);
    return true;
}

/* A fork in the middle would give the child a template that then changes under it. */
static bool discard(struct discard *discard)
{
    struct range *range = discard->range;
    struct values *values = &pool_of(range)->values;
    struct bits_run run = {.to = discard->window.from};
    bool clean;

    dense_end(range);
    clean = populate_discard(discard);
    while (clean && range_has_template(range) &&
           bits_next_run(discard->pages, discard->window.to, &run)) {
        lock_acquire(&values->lock, LOCK_OWNER);
        clean = template_discard(range, run);
        lock_release(&values->lock, LOCK_OWNER);
    }
    return clean;
}

static void forget(struct range *range)
{
    values_forget(&pool_of(range)->values, range);
}

/* A CPU's populated bits are touched only if it is active, or pcpu has stored for all CPUs. */
static size_t metadata_bytes(const struct range *range)
{
    size_t maps = MAP_FIRST_CPU + range->nr_cpus;

    if (!load_relaxed(&header_of(range)->has_inactive_copies)) {
        range_for_each_active(cpu, range)
            maps = MAP_FIRST_CPU + cpu + 1;
    }
    return range_metadata_bytes(range, maps * range->map_words * sizeof(uint64_t)) +
           (range_has_template(range) ? os_page_bytes : 0);
}

/* A pool that can have no template reads no header here, since hooks may have made them shared. */
static void at_fork(struct arena *arena, enum fork_phase phase)
{
    struct pcpu_pool *pool = container_of(arena, struct pcpu_pool, allocator.arena);

    if (pool->attr.populate == PCPU_POPULATE_COW_ZERO)
        return;
    if (phase == FORK_CHILD)
        add_relaxed(&pool->values.generation, 1);
    arena_for_each_range(range, arena) {
        if (!range_has_template(range))
            continue;
        /* A robust child compares freed memory with the template, so that part is frozen too. */
        template_at_fork(range, phase, audit_freed_end(&pool->allocator.audit, range));
        arena_move_range(arena, range, LISTS_FROZEN);
    }
}

const struct arena_ops pool_arena_ops = {
    .setup = setup,
    .discard = discard,
    .forget = forget,
    .metadata_bytes = metadata_bytes,
    .at_fork = at_fork,
};
