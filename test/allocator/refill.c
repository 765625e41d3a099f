/* One thread on one CPU: what moves between its array and the arena, and how it is counted. */
#include "fixture.h"

#include <sys/syscall.h>
#include <unistd.h>

static void *objects[2000];

static unsigned start_pinned(size_t tokens)
{
    fixture_start(tokens, true);
    return (unsigned)pin(1);
}

TEST_LOOP(an_empty_array_is_half_refilled_by_one_call_of_at_most_a_batch, 2)
{
    size_t half = _i == SMALL ? SMALL_CAPACITY / 2 : ARRAY_BATCH;

    start_pinned(1000);
    objects[0] = fixture_alloc(_i);
    require(store.total - store.nr_free == half && fixture_cached(_i) == half - 1);
    for (size_t i = 1; i < half; i++)
        objects[i] = fixture_alloc(_i);
    require(store.refills == 1 && fixture_cached(_i) == 0);
    require(fixture_counts(_i).allocs == half);
    require(fixture_counts(_i).alloc_hits == half - 1);
    fixture_free_bulk(_i, objects, half);
    fixture_finish();
}

TEST_LOOP(a_full_array_is_half_flushed_by_at_most_a_batch, 2)
{
    size_t capacity = classes[_i].capacity;
    size_t flushed = _i == SMALL ? SMALL_CAPACITY / 2 : ARRAY_BATCH;

    start_pinned(2000);
    require(fixture_alloc_bulk(_i, objects, capacity + 1));
    for (size_t i = 0; i < capacity; i++)
        fixture_free(_i, objects[i]);
    require(store.flushes == 0 && fixture_cached(_i) == capacity);
    fixture_free(_i, objects[capacity]);
    require(fixture_cached(_i) == capacity - flushed + 1);
    require(fixture_counts(_i).frees == capacity + 1);
    require(fixture_alloc(_i) == objects[capacity]);
    fixture_free(_i, objects[capacity]);
    fixture_finish();
}

TEST(a_class_without_an_array_only_counts)
{
    struct array_counts counts;

    start_pinned(10);
    fixture_free(SMALL, fixture_alloc(SMALL)); /* so that there is a set */
    for (int i = 0; i < 5; i++)
        fixture_free(UNCACHED, fixture_alloc(UNCACHED));
    counts = fixture_counts(UNCACHED);
    require(counts.allocs == 5 && counts.frees == 5 && store.flushes == 5);
    require(!counts.alloc_hits && !counts.free_hits && !counts.cached);
    fixture_finish();
}

TEST(bulk_calls_use_the_array_first)
{
    struct array_counts counts;

    start_pinned(2000);
    require(fixture_prefill(LARGE, 400));
    require(fixture_alloc_bulk(LARGE, objects, 1500));
    require(store.total - store.nr_free == 1500);
    fixture_free_bulk(LARGE, objects, 1500);
    counts = fixture_counts(LARGE);
    require(counts.allocs == 1500 && counts.alloc_hits == 400);
    require(counts.frees == 1500 && counts.free_hits == LARGE_CAPACITY);
    require(counts.cached == LARGE_CAPACITY);
    fixture_finish();
}

TEST(a_bulk_allocation_is_all_or_none)
{
    start_pinned(20);
    require(fixture_prefill(SMALL, 5));
    require(fixture_prefill(LARGE, 5));
    require_error(fixture_alloc_bulk(SMALL, objects, 21), false, ENOMEM);
    require(fixture_counts(SMALL).allocs == 0);
    require(fixture_alloc_bulk(SMALL, objects, 20));
    fixture_free_bulk(SMALL, objects, 20);
    fixture_finish();
}

TEST(prefill_raises_an_array_to_a_count)
{
    start_pinned(500);
    require(fixture_prefill(LARGE, 300) && fixture_cached(LARGE) == 300);
    require(fixture_prefill(LARGE, 10) && fixture_cached(LARGE) == 300);
    require(fixture_prefill(SMALL, 3));
    require(fixture_prefill(LARGE, 500) && fixture_cached(LARGE) == 500);
    require_error(fixture_prefill(LARGE, 501), false, ENOMEM);
    fixture_finish();
}

TEST(an_object_and_its_replacement_count_as_one_allocation)
{
    void *object;

    start_pinned(10);
    require(fixture_prefill(SMALL, 2));
    require(array_pop(arrays, SMALL, &object, 1) == 1);
    object = allocator_replace(allocator, SMALL, object, &(struct request){0});
    require(object && store.nr_free == 8 && fixture_counts(SMALL).allocs == 1);
    ((struct token *)object)->class = SMALL;
    fixture_free(SMALL, object);
    fixture_finish();
}

TEST(forgetting_counts_everything_as_freed_and_flushes_nothing)
{
    struct array_counts counts;

    start_pinned(10);
    require(fixture_alloc(SMALL) && fixture_alloc(SMALL));
    allocator_forget_objects(allocator);
    counts = fixture_counts(SMALL);
    require(counts.allocs == 2 && counts.frees == 2 && !counts.cached && !store.flushes);
}

TEST(a_held_try_lock_is_bypassed)
{
    unsigned cpu = start_pinned(10);

    if (arrays_use_rseq())
        test_skip("only the run without rseq has try-locks");
    require(fixture_prefill(SMALL, 3));
    require(lock_try(&arrays_set(arrays, cpu)->lock));
    objects[0] = fixture_alloc(SMALL);
    require(store.nr_free == 6 && fixture_cached(SMALL) == 3);
    fixture_free(SMALL, objects[0]);
    require(store.nr_free == 7 && fixture_cached(SMALL) == 3);
    lock_release_tried(&arrays_set(arrays, cpu)->lock);
    fixture_finish();
}

static void leave_rseq(void *context, int index)
{
#if defined(__x86_64__)
    const uint32_t signature = 0x53053053;
#else
    const uint32_t signature = 0xd428bc00;
#endif
    char *area = (char *)__builtin_thread_pointer() + pcpu_abi.cs_offset - 8;
    size_t registered_bytes = max_size(__rseq_size, 32);

    (void)context;
    (void)index;
    require(syscall(SYS_rseq, area, registered_bytes, 1 /* unregister */, signature) == 0);
    require(fixture_prefill(SMALL, 3));
    fixture_free(SMALL, fixture_alloc(SMALL));
    require(fixture_alloc_bulk(SMALL, objects, 2));
    fixture_free_bulk(SMALL, objects, 2);
}

/* Its concurrency id reads 0, and nothing would restart its sequences on that id's array. */
TEST_LOOP(a_thread_that_left_rseq_keeps_out_of_the_arrays, 2)
{
    struct array_counts counts;

    fixture_start(10, false);
    if (!arrays_use_rseq())
        test_skip("no rseq");
    require(!_i || fixture_prefill(SMALL, 3));
    threads_run(1, leave_rseq, NULL);
    counts = fixture_counts(SMALL);
    require(counts.allocs == 3 && !counts.alloc_hits && !counts.free_hits);
    fixture_finish();
}
