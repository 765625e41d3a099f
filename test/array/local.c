/* One thread and its own arrays: pushes, pops, opening, and the counts. */
#include "array/fixture.h"

#include <sys/mman.h>
#include <sys/resource.h>

static unsigned start_pinned(size_t tokens)
{
    fixture_start(tokens);
    return (unsigned)pin(1);
}

/* The sequences copy an odd pointer and then pairs, so try both parities of everything. */
TEST(batches_keep_the_order_of_a_stack)
{
    void *model[SMALL_CAPACITY], *batch[SMALL_CAPACITY + 3];
    struct rng rng = rng_start(0);
    size_t held = 0;
    uintptr_t serial = 0;

    start_pinned(1);
    require(array_open_own(arrays, SMALL));
    for (int step = 0; step < 5000; step++) {
        size_t count = rng_below(&rng, COUNT_OF(batch)), moved;

        for (size_t i = 0; i < COUNT_OF(batch); i++)
            batch[i] = (void *)++serial;
        if (rng_below(&rng, 2)) {
            moved = array_push(arrays, SMALL, batch, count);
            require(moved == min_size(count, SMALL_CAPACITY - held));
            while (moved)
                model[held++] = batch[--moved];
        } else {
            moved = array_pop(arrays, SMALL, batch, count);
            require(moved == min_size(count, held));
            for (size_t i = 0; i < moved; i++)
                require(batch[i] == model[--held]);
            require(batch[moved] == (void *)(serial - COUNT_OF(batch) + 1 + moved));
        }
        require(cached(SMALL) == held);
    }
}

TEST(no_call_waits_to_open_an_array)
{
    deadline(10);
    start_pinned(10);
    lock_acquire(&arrays->lock, LOCK_ARRAYS);
    require(!array_open_own(arrays, SMALL));
    require_msg(arrays_nr_ids(arrays), "the set is mapped without the lock");
    lock_release(&arrays->lock, LOCK_ARRAYS);
    require(array_open_own(arrays, SMALL));
    store_finish(arrays);
}

/* This stands for a thread in the middle of a pop, which has read the counts. */
TEST(an_array_does_not_open_while_its_try_lock_is_held)
{
    unsigned cpu = start_pinned(10);
    struct array *array = fill(SMALL, 3);

    skip_unless_rseq_is(false);
    require(arrays_drain(arrays, DRAIN_BY_FENCE));
    arrays_end_drain(arrays);
    require(lock_try(&arrays_set(arrays, cpu)->lock));
    require(!array_open_own(arrays, SMALL) && !array->capacity && array_held(array) == 3);
    lock_release_tried(&arrays_set(arrays, cpu)->lock);
    require(array_open_own(arrays, SMALL) && !array_held(array));
    store_finish(arrays);
}

/* The thread that reopens the array resets its counts without the try-lock. */
TEST(a_miss_under_the_try_lock_stores_nothing_in_a_closed_array)
{
    void *object = &object, *page;

    classes[SMALL].capacity = (uint32_t)(page_bytes() / sizeof(void *)); /* It fills a page. */
    start_pinned(10);
    skip_unless_rseq_is(false);
    page = (void *)((uintptr_t)fill(LARGE, 3) & -page_bytes());
    require(arrays_drain(arrays, DRAIN_BY_FENCE));
    arrays_end_drain(arrays);
    require(mprotect(page, page_bytes(), PROT_READ) == 0);
    require(!array_pop(arrays, LARGE, &object, 1) && !array_push(arrays, LARGE, &object, 1));
    require(mprotect(page, page_bytes(), PROT_READ | PROT_WRITE) == 0);
    store_finish(arrays);
}

TEST(only_ids_in_use_cost_memory)
{
    unsigned cpu = start_pinned(10);

    require(arrays_metadata_bytes(arrays) == 0);
    fill(SMALL, 3);
    require(arrays_metadata_bytes(arrays) == page_bytes());
    require(resident_pages(arrays_set(arrays, cpu), arrays->set_bytes) == 1);
    for (unsigned id = 0; id < cpu; id++)
        require(!arrays_set(arrays, id));
    store_finish(arrays);
    require(!is_mapped(arrays->sets[cpu]));
}

TEST(a_prefill_notices_that_its_own_set_cannot_be_mapped)
{
    struct rlimit old;
    bool opened;

    if (UNDER_SANITIZER)
        test_skip("a sanitizer needs address space");
    fixture_start(10);
    fill_other_cpu(SMALL, 3);
    require(getrlimit(RLIMIT_AS, &old) == 0);
    require(setrlimit(RLIMIT_AS, &(struct rlimit){0, old.rlim_max}) == 0);
    opened = array_open_for_prefill(arrays, SMALL);
    require(setrlimit(RLIMIT_AS, &old) == 0);
    if (array_find_own(arrays, SMALL))
        test_skip("the limit on address space is not enforced");
    require(!opened);
    require(array_open_for_prefill(arrays, SMALL) && array_find_own(arrays, SMALL));
    store_finish(arrays);
}

TEST(the_validator_notices_an_overfull_array)
{
    start_pinned(10);
    fill(SMALL, 3)->pushes += SMALL_CAPACITY;
    require(!arrays_check(arrays));
}

TEST(no_total_falls_while_a_batch_is_counted_and_has_not_moved)
{
    struct array_counts counts;

    start_pinned(10);
    fill(SMALL, 3);
    push(SMALL, pop(SMALL));
    counts = arrays_count(arrays, SMALL, CLASSES);
    require(counts.allocs == 1 && counts.frees == 1);
    classes[SMALL].refilled += 4;
    classes[SMALL].flushed += 4;
    counts = arrays_count(arrays, SMALL, CLASSES);
    require(counts.allocs == 1 && counts.alloc_hits == 1);
    require(counts.frees == 1 && counts.free_hits == 1);
}
