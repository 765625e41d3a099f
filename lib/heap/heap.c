/* Creating, emptying and destroying a heap, and the batches that its arrays get. */
#include "heap/heap.h"

#include "os/settings.h"

#include <stdlib.h>

#define DEFAULT_CACHE_BYTES (6 * MIB)
#define MAX_CAPACITY 1024

struct pcpu_heap pcpu_private_heap;

/* Class 0 is for large objects, one at a time. */
static size_t heap_alloc_batch(struct allocator *allocator, unsigned class, struct request *request,
                               void **objects, size_t count)
{
    struct run run;

    if (class)
        return spans_alloc(heap_of_allocator(allocator), class, request, objects, count);
    if (!arena_alloc(&allocator->arena, 0, request, 1, &run, 1))
        return 0;
    arena_note_size(&allocator->arena, request->units * HEAP_UNIT);
    *objects = run.first;
    return 1;
}

static void heap_free_batch(struct allocator *allocator, unsigned class, void *const *objects,
                            size_t count)
{
    if (class)
        spans_free(heap_of_allocator(allocator), class, objects, count);
    else
        arena_free(&allocator->arena, objects, count, 0);
}

static void heap_at_fork(struct allocator *allocator, enum fork_phase phase)
{
    struct pcpu_heap *heap = heap_of_allocator(allocator);

    for (unsigned class = 1; class < HEAP_CLASSES; ++class) {
        struct bin *bin = &heap->bins[class];

        if (phase == FORK_CHILD && bin->isolated) { /* The thread that was trimming is gone. */
            list_append(&bin->partial, &bin->isolated->partial);
            bin->isolated = NULL;
        }
        lock_at_fork(&bin->lock, phase);
    }
    lock_at_fork(&heap->huge.lock, phase);
}

static size_t heap_class_bytes(const struct allocator *allocator, unsigned class)
{
    (void)allocator;
    return size_of_class(class);
}

const struct allocator_type heap_type = {
    .kind = "heap",
    .alloc_batch = heap_alloc_batch,
    .free_batch = heap_free_batch,
    .class_bytes = heap_class_bytes,
    .at_fork = heap_at_fork,
    .snapshot_chunk = spans_snapshot_chunk,
    .snapshot_huge = huge_snapshot,
};

/* Shares `cache_bytes` evenly among the classes. What a small one cannot use goes to the rest. */
static void set_capacities(struct pcpu_heap *heap, size_t cache_bytes)
{
    for (unsigned class = 1; class < HEAP_CLASSES; ++class) {
        size_t share = cache_bytes / (HEAP_CLASSES - class);

        heap->classes[class].capacity =
            (uint32_t)min_size(share / size_of_class(class), MAX_CAPACITY);
        cache_bytes -= heap->classes[class].capacity * size_of_class(class);
    }
}

/*
 * The inline free is the default heap's, and reads the tables below any pointer that it is given. A
 * robust heap has to name a pointer that has none. So while one exists, every free first looks the
 * pointer up in the directory. `change` is 1 for a new robust heap, -1 for a destroyed one, or 0.
 *
 * Heaps may come and go at the same time, so this repeats until the count has not changed.
 */
static void count_robust_heaps(int change)
{
    static int nr_robust;
    int seen, count = __atomic_add_fetch(&nr_robust, change, __ATOMIC_SEQ_CST);

    do {
        seen = count;
        __atomic_store_n(&HEAP_DEFAULT->inline_free,
                         seen ? 0 : allocator_fast_path(&HEAP_DEFAULT->allocator),
                         __ATOMIC_SEQ_CST);
        __atomic_store_n(&HEAP_DEFAULT->profiled_free,
                         seen ? 0 : load_relaxed(&HEAP_DEFAULT->profiled_alloc), __ATOMIC_SEQ_CST);
        count = __atomic_load_n(&nr_robust, __ATOMIC_SEQ_CST);
    } while (count != seen);
}

/* ../archive.cmake renames these. The first brings the heap in, and the second hides the next. */
__attribute__((weak)) char heap_anchor, heap_marker;

/* Only a program that holds libpcpu.a without the heap can export this. */
__attribute__((weak, visibility("default"))) extern char
    partial_copy __asm__("__wrap_pcpu_optional_heap");

/* If such a program exports its copy, that copy and this one would each miss the other's CPUs. */
static void refuse_partial_copy(void)
{
    if (!&partial_copy)
        return;
    report("the program exports libpcpu.a without its heap: link it with -Wl,-u,pcpu_heap_alloc");
    abort();
}

static void heap_init(struct pcpu_heap *heap, const struct pcpu_heap_attr *attr)
{
    const struct audit *audit = &heap->allocator.audit;
    struct allocator_config config = {
        .type = &heap_type,
        .name = attr->name,
        .own_bytes = sizeof(*heap),
        .classes = heap->classes,
        .nr_classes = HEAP_CLASSES,
        .may_be_malloc = heap == HEAP_DEFAULT,
        .reserve_bytes = attr->reserve_bytes,
        .audit = {.robust = attr->robust, .granule_shift = low_bit(HEAP_ALIGN)},
        .arena.lists = &heap->lists,
        .arena.nr_lists = 1,
        .arena.max_bytes = attr->max_bytes,
        .arena.reserve = {8 * MIB, SIZE_MAX, 1, .learned_bytes = 64 * MIB},
        .arena.short_ranges = true,
        .arena.layout.stride = PCPU_MAX_STRIDE,
        .arena.layout.usable_bytes = PCPU_MAX_STRIDE,
        .arena.layout.nr_cpus = 1,
        .arena.layout.unit_shift = HEAP_UNIT_SHIFT,
        .arena.layout.extra_bytes = sizeof(struct unit_tables),
        .arena.layout.huge_pages = attr->huge_pages,
        .arena.layout.active = &active_cpus,
        .arena.layout.source = source_of(&attr->hooks),
    };

    refuse_partial_copy();
    list_init(&heap->huge.live);
    spans_init(heap);
    set_capacities(heap, attr->cache_bytes ? attr->cache_bytes : DEFAULT_CACHE_BYTES);
    allocator_init(&heap->allocator, &config);
    heap->keeps_mappings = source_is_os(&config.arena.layout.source) && !audit_is_on(audit);
    debug_assert(arrays_offset(&heap->allocator.arrays, HEAP_CLASSES - 1) <= UINT16_MAX);
    for (size_t size = 0; size <= LOOKUP_MAX && !audit_is_on(audit); size += HEAP_ALIGN)
        __atomic_store_n(&heap->offsets[size / HEAP_ALIGN],
                         (uint16_t)arrays_offset(&heap->allocator.arrays, class_of_size(size)),
                         __ATOMIC_RELEASE);
    allocator_enable_fast_path(&heap->allocator);
    if (load_relaxed(&profile_interval) > LOOKUP_MAX && arrays_use_rseq() && !audit_is_on(audit))
        __atomic_store_n(&heap->profiled_alloc, pcpu_abi.cs_offset, __ATOMIC_SEQ_CST);
    count_robust_heaps(audit_is_robust(audit));
}

/* In the environment 0 means none, where in an attribute it means the default. */
static size_t setting_amount(const char *name)
{
    size_t amount = setting_size(name, SIZE_MAX - 1);

    return amount == SIZE_MAX - 1 ? 0 : max_size(amount, 1);
}

static void init_default(void)
{
    heap_init(HEAP_DEFAULT, &(struct pcpu_heap_attr){
                                .name = "default",
                                .max_bytes = setting_size("PCPU_HEAP_MAX_BYTES", 0),
                                .cache_bytes = setting_amount("PCPU_HEAP_CACHE_BYTES"),
                                .reserve_bytes = setting_amount("PCPU_HEAP_RESERVE_BYTES"),
                                .huge_pages = setting_flag("PCPU_HEAP_HUGE_PAGES", false),
                            });
}

struct pcpu_heap *heap_or_default(struct pcpu_heap *heap)
{
    if (heap && heap != HEAP_DEFAULT)
        return heap;
    allocator_ensure_default(&HEAP_DEFAULT->allocator, init_default);
    return HEAP_DEFAULT;
}

struct pcpu_heap *pcpu_heap_create(const struct pcpu_heap_attr *attr)
{
    static const struct pcpu_heap_attr defaults;
    struct pcpu_heap *heap;

    attr = attr ? attr : &defaults;
    if (!allocator_attr_is_valid(attr->name, attr->reserved, sizeof(attr->reserved), &attr->hooks))
        return fail_null(EINVAL);
    heap = os_map(sizeof(*heap));
    if (heap) {
        heap_init(heap, attr);
        registry_add(&heap->allocator);
    }
    return heap;
}

int pcpu_heap_destroy(struct pcpu_heap *heap)
{
    if (!heap)
        return fail_status(EINVAL);
    registry_exclude(&heap->allocator);
    huge_free_all(heap, audit_is_robust(&heap->allocator.audit));
    allocator_destroy(&heap->allocator);
    count_robust_heaps(-audit_is_robust(&heap->allocator.audit));
    os_unmap(heap, sizeof(*heap));
    return 0;
}

int pcpu_heap_free_all(struct pcpu_heap *heap)
{
    if (!heap)
        return fail_status(EINVAL);
    registry_exclude(&heap->allocator);
    huge_free_all(heap, false);
    allocator_forget_objects(&heap->allocator);
    spans_free_all(heap);
    registry_include(&heap->allocator);
    return 0;
}

size_t pcpu_heap_trim(struct pcpu_heap *heap)
{
    size_t bytes;

    heap = heap_or_default(heap);
    bytes = allocator_trim(&heap->allocator);
    return bytes + spans_trim(heap);
}

int pcpu_heap_check(struct pcpu_heap *heap)
{
    heap = heap_or_default(heap);
    if (allocator_check(&heap->allocator)) /* The check of the spans trusts the headers. */
        return -1;
    if (spans_check(heap))
        return 0;
    audit_report_damage(&heap->allocator.audit, heap);
    return fail_status(EUCLEAN);
}
