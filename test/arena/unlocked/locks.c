/*
 * No system call is made under a lock that an allocation needs. A drain waits for the batches in
 * flight, so the only call inside a batch is the commit of a template's page, which no program
 * wraps.
 */
#include "arena/unlocked/calls.h"
#include "heap/heap.h"
#include "pool/pool.h"

#include <unistd.h>

static struct {
    size_t maps, unmaps, discards, longest_discard, fences, opens, commits, removes, huge_advice;
} seen;

static bool require_no_lock(const struct call *call)
{
    int advice = call->number == SYS_madvise ? call->advice : -1;

    require_msg(lock_is_free(&subject->arena.lock), "call %ld is under the arena's lock",
                call->number);
    require_msg(!subject->arrays.nr_batches || (call_commits_template(call) && call->direct),
                "call %ld is inside a batch", call->number);
    require_msg(lock_is_free(&subject->arrays.lock), "call %ld is under the arrays' lock",
                call->number);
    for (unsigned class = 1; subject->type == &heap_type && class < HEAP_CLASSES; ++class)
        require(lock_is_free(&heap_of_allocator(subject)->bins[class].lock));
    require(subject->type != &heap_type || lock_is_free(&heap_of_allocator(subject)->huge.lock));
    seen.maps += call_maps_range(call);
    seen.unmaps += call->number == SYS_munmap;
    seen.discards += call_discards_range(call);
    seen.fences += call->number == SYS_membarrier;
    seen.opens += call->number == SYS_openat;
    seen.commits += call_commits_template(call);
    seen.removes += advice == MADV_REMOVE;
    seen.huge_advice += advice == MADV_HUGEPAGE;
    if (advice == MADV_DONTNEED)
        seen.longest_discard = max_size(seen.longest_discard, call->bytes);
    return true;
}

enum {
    COUNT = 6000,
};

static void *objects[COUNT];

/* The caller's set of arrays exists before the calls are watched. */
static void watch(void *allocator, unsigned class)
{
    subject = allocator;
    pin(0);
    require(subject && array_open_own(&subject->arrays, class));
    on_call = require_no_lock;
}

/* The second round reuses dirty pages. A limit adds the path of a failure. */
TEST_LOOP(a_pool_makes_its_calls_with_no_lock, 2 * 2 * 3)
{
    static const size_t sizes[] = {128, 4 * KIB, 64 * KIB};
    static const char value[64 * KIB] = {1};
    size_t size = sizes[_i / 4], count = 0;
    bool has_value = _i & 1, limited = _i & 2;
    struct pcpu_pool *pool = pcpu_pool_create(
        &(struct pcpu_pool_attr){.nr_cpus = 2, .max_ranges = limited, .reserve_bytes = 64 * MIB});

    watch(pool, 1);
    for (int round = 0; round < 2; round++) {
        for (count = 0; count < min_size(COUNT, 3 * MIB / size); count++)
            if (!(objects[count] = pool_alloc_with(pool, size, has_value ? value : NULL)))
                break;
        pcpu_free_bulk(objects, count);
        allocator_drain(subject);
    }
    require(pool_alloc_with(pool, size, has_value ? value : NULL));
    pcpu_pool_trim(pool);
    require(seen.maps && seen.discards && pcpu_pool_check(pool) == 0);
    require(seen.fences || !arrays_use_rseq());
    require(!has_value || (seen.commits && seen.removes));
}

/* With many CPUs active, a discard asks the pagemap first, and a large object is reset by one. */
TEST_LOOP(a_pool_of_many_cpus_makes_its_calls_with_no_lock, 2)
{
    struct pcpu_pool *pool = pcpu_pool_create(&(struct pcpu_pool_attr){.nr_cpus = 16});
    size_t size = _i ? 4 * page_bytes() : 128, count = min_size(COUNT, MIB / size);

    for (int cpu = 0; cpu < 16; cpu++)
        pcpu_activate(cpu);
    watch(pool, 1);
    for (int round = 0; round < 2; round++) {
        for (size_t i = 0; i < count; i++)
            *(char *)(objects[i] = pcpu_pool_alloc(pool, size, 0)) = 1;
        pcpu_free_bulk(objects, count);
    }
    pcpu_pool_trim(pool);
    require(seen.opens && seen.longest_discard && pcpu_pool_check(pool) == 0);
}

static size_t nr_calls, nr_discards;

static bool count_calls(const struct call *call)
{
    nr_calls += call->done;
    nr_discards += call->done && call_discards_range(call);
    return true;
}

/*
 * A large object's round has to visit every CPU, so it may make a few calls for each. A small one's
 * stops part of the way through the CPUs, since each discard interrupts the other threads.
 */
TEST_LOOP(a_round_of_a_pool_is_bounded_by_its_cpus, 2 * 2 * 2)
{
    enum {
        CPUS = 64,
        PAGES = 400
    };
    size_t step = 1 + _i % 2, own_bytes = _i / 4 * page_bytes(), rounds = 0;
    struct pcpu_pool *pool = pcpu_pool_create(&(struct pcpu_pool_attr){
        .nr_cpus = CPUS,
        .stride = page_offset(256),
        .populate = _i / 2 % 2 ? PCPU_POPULATE_COW_INIT : PCPU_POPULATE_COW_ZERO,
        .reserve_bytes = 1});
    struct arena *arena = &pool->allocator.arena;

    if (UNDER_ASAN)
        test_skip("the audit is on");
    require(pcpu_pool_alloc_bulk(pool, page_bytes(), 0, NULL, objects, PAGES));
    for (size_t i = 0; i < PAGES; i += step) {
        for (int cpu = 0; cpu < CPUS; cpu++)
            *(char *)pcpu_ptr(objects[i], cpu) = 1;
        arena_free(arena, &objects[i], 1, 0);
    }
    on_call = count_calls;
    for (; arena_has_due_pages(arena); rounds++) {
        size_t due = arena->reserve.due_pages;

        nr_calls = nr_discards = 0;
        arena_reclaim(arena, own_bytes);
        require(own_bytes ? arena->reserve.due_pages < due : rounds < (size_t)3 * PAGES);
        require(own_bytes || !(pcpu_paths() & PCPU_PATH_PAGEMAP_SCAN) || nr_discards <= CPUS / 2);
        require((due - arena->reserve.due_pages) * CPUS <= (size_t)2 * ROUND_COST);
        require(nr_calls <= ROUND_COST / CALL_COST + 3 * CPUS);
    }
    require(rounds > 1 && !arena->nr_empty_pop_pages && !arena_find_damage(arena));
}

TEST(a_pool_asks_for_huge_pages_and_stops_with_no_lock)
{
    struct pcpu_pool *pool = pcpu_pool_create(&(struct pcpu_pool_attr){.nr_cpus = 2});
    size_t count = 0;

    if (page_bytes() != 4 * KIB || UNDER_ASAN)
        test_skip("a default stride is smaller than a huge page, or the audit is on");
    if (access("/proc/self/pagemap", R_OK) != 0)
        test_skip("there is no pagemap");
    watch(pool, 1);
    for (; count < COUNT && !seen.huge_advice; count++)
        memset(objects[count] = pcpu_pool_alloc(pool, 16 * KIB, 0), 1, 16 * KIB);
    require(header_of(range_of(objects[count - 1]))->has_huge_pages);
    pcpu_pool_trim(pool);
    require(!header_of(range_of(objects[count - 1]))->has_huge_pages);
}

TEST(a_cache_makes_its_calls_with_no_lock)
{
    struct pcpu_cache *cache = pcpu_cache_create(NULL, 1000, 0, 0);

    watch(cache, 0);
    arena_fix_reserve(&subject->arena, 0);
    require(pcpu_cache_prefill(cache, 100) == 0);
    for (size_t i = 0; i < COUNT; i++)
        require((objects[i] = pcpu_cache_alloc(cache)));
    for (size_t i = 0; i < COUNT; i++)
        pcpu_cache_free(cache, objects[i]);
    allocator_trim(subject);
    require(seen.maps && seen.discards && !subject->arena.nr_ranges);
}

TEST_LOOP(a_heap_makes_its_calls_with_no_lock_and_in_pieces, 3)
{
    static const size_t sizes[] = {8 * KIB, OBJECT_BYTES, 12 * MIB};
    struct pcpu_heap *heap = pcpu_heap_create(&(struct pcpu_heap_attr){.reserve_bytes = 64 * MIB});
    size_t count = 40 * MIB / sizes[_i];

    watch(heap, 1);
    for (size_t i = 0; i < count; i++)
        require((objects[i] = pcpu_heap_alloc(heap, sizes[_i])));
    for (size_t i = 0; i < count; i++)
        pcpu_heap_free(objects[i]);
    pcpu_heap_trim(heap);
    require(seen.maps && seen.unmaps && !seen.opens && !subject->arena.nr_ranges);
    require(seen.longest_discard == 4 * MIB);
}

TEST(huge_objects_are_mapped_counted_and_unmapped_with_no_lock)
{
    struct pcpu_heap *heap = pcpu_heap_create(NULL);
    struct pcpu_stats stats;

    watch(heap, 1);
    for (size_t i = 0; i < 8; i++)
        pcpu_heap_free(pcpu_heap_realloc(heap, pcpu_heap_alloc(heap, 20 * MIB), (20 + i) * MIB));
    require(pcpu_heap_alloc(heap, 5 * MIB));
    require(pcpu_heap_stats(heap, &stats) == 0 && stats.nr_cur_alloc == 1);
    pcpu_heap_trim(heap);
    require(seen.maps && seen.unmaps);
}
