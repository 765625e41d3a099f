/*
 * What a pool does once many CPUs are active. A freed object then goes to a waiting array, not to
 * the one that allocations pop. When that one is empty and enough objects wait, they are sorted and
 * reset together.
 */
#include "pool/pool.h"

#include "base/sort.h"
#include "range/batch.h"
#include "range/populate.h"

/* A refill covers about a page, over which each CPU's TLB miss is spread. */
#define REFILL_BYTES (4 * KIB)
#define MIN_REFILL_OBJECTS 8

/* A batch has up to this many bytes, but no more than a 16th of a stride. */
#define BATCH_BYTES (64 * KIB)

_Static_assert(RECYCLE_BATCH <= SORT_MAX_COUNT, "a batch is sorted whole");

static NOINLINE void sort_entries(void **entries, size_t count, size_t bytes)
{
    /* Objects that do not overlap differ above the highest power of two in their size. */
    sort_pointers(entries, count, high_bit(bytes ? bytes : UNIT_BYTES));
}

static NOINLINE void reset_sorted(void **entries, size_t count, size_t class_bytes)
{
    struct reset_batch batch;
    const char *start = NULL, *end = NULL;

    reset_batch_begin(&batch, class_bytes ? class_bytes : UNIT_BYTES);
    for (size_t i = 0; i < count; i++) {
        char *object = entry_object(entries[i]);

        if (entry_tag(entries[i]) == ENTRY_READY)
            continue;
        if (object != end) {
            if (start)
                reset_batch_add(&batch, start, (size_t)(end - start));
            start = object;
        }
        end = object + (class_bytes ? class_bytes : arena_object_bytes(object));
        entries[i] = object + ENTRY_READY;
    }
    if (start)
        reset_batch_add(&batch, start, (size_t)(end - start));
    reset_batch_flush(&batch);
}

void pool_reset_batch(struct allocator *allocator, unsigned class, void **entries, size_t count)
{
    (void)allocator;
    sort_entries(entries, count, bytes_of_class(class));
    reset_sorted(entries, count, bytes_of_class(class));
}

static size_t batch_objects(size_t stride, unsigned class)
{
    size_t most_bytes = min_size(BATCH_BYTES, stride / 16);

    return min_size(most_bytes / typical_bytes_of_class(class), RECYCLE_BATCH);
}

/* A class whose objects are rewritten one by one, or that has no array, gains nothing. */
static bool class_is_batched(const struct pcpu_pool *pool, unsigned class)
{
    return pool->classes[class].capacity && !class_is_for_new_values(class);
}

size_t pool_batch_slots(const struct pcpu_pool *pool, size_t stride)
{
    size_t slots = 0;

    for (unsigned class = 0; class < POOL_CLASSES; ++class)
        slots += class_is_batched(pool, class) ? 3 * batch_objects(stride, class) : 0;
    return slots;
}

static void add_batch_classes(struct allocator *allocator)
{
    struct pcpu_pool *pool = pool_of_allocator(allocator);

    for (unsigned class = 0; class < POOL_CLASSES; ++class) {
        size_t objects = batch_objects(allocator->arena.layout.stride, class);
        size_t refill = max_size(REFILL_BYTES / typical_bytes_of_class(class), MIN_REFILL_OBJECTS);

        if (!class_is_batched(pool, class))
            continue;
        pool->classes[CLASS_READY + class].capacity = (uint32_t)objects;
        pool->classes[CLASS_READY + class].refill = (uint16_t)min_size(refill, objects);
        pool->classes[CLASS_READY + class].waiting_class = (uint16_t)(CLASS_WAITING + class);
        pool->classes[CLASS_WAITING + class].capacity = (uint32_t)(2 * objects);
    }
}

/*
 * A call that has read an old offset uses the old array once more. That is safe: an entry's tag,
 * not its array, says whether it has been reset.
 */
static void use_batch_classes(struct allocator *allocator)
{
    struct pcpu_pool *pool = pool_of_allocator(allocator);
    for (unsigned class = 0; class < POOL_CLASSES; ++class) {
        if (!class_is_batched(pool, class))
            continue;
        store_relaxed(&pool->alloc_offsets[class], pool->classes[CLASS_READY + class].offset);
        store_relaxed(&pool->free_offsets[class], pool->classes[CLASS_WAITING + class].offset);
    }
    __atomic_store_n(&pool->batching, true, __ATOMIC_RELEASE);
}

static NOINLINE void start_batching(struct pcpu_pool *pool)
{
    if (!allocator_add_classes(&pool->allocator, 3 * POOL_CLASSES, add_batch_classes,
                               use_batch_classes))
        return;
    allocator_drain(&pool->allocator);
    arena_reclaim(&pool->allocator.arena);
}

void pool_consider_batching(struct pcpu_pool *pool)
{
    const struct arena *arena = &pool->allocator.arena;
    unsigned count = 0;
    int saved;

    /* The audit has to see each object's poison before its reset. */
    if (pool_is_batching(pool) || arena->audit.on)
        return;
    cpu_for_each_active(cpu, layout_active(&arena->layout), arena->layout.nr_cpus)
        if (++count > FEW_CPUS) {
            saved = errno;
            start_batching(pool);
            errno = saved;
            return;
        }
}
