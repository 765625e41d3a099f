/* The decay of arrays, the grace period and the bound on all arrays, with both clocks stopped. */
#include "array/sequence.h" /* It comes first, since its parameters would shadow `arrays`. */

#include "array/fixture.h"
#include "os/clock.h"

static void start(size_t tokens)
{
    stop_both_clocks();
    fixture_start(tokens);
}

/* Does what an allocator's upkeep would after `ms`. */
static void pass_ms(uint64_t ms)
{
    advance_clock(ms);
    arrays_decay(arrays, os_coarse_ms());
    if (arrays_can_collect(arrays, os_coarse_ms()))
        arrays_collect(arrays);
}

static void pass_seconds(int seconds)
{
    for (int i = 0; i < 2 * seconds; i++)
        pass_ms(500);
}

/* It collects nothing. */
static void decay_until_closed(const struct array *array)
{
    for (int i = 0; array->capacity; i++) {
        require(i < 8);
        advance_clock(500);
        arrays_decay(arrays, os_coarse_ms());
    }
}

/* Leaves 5 objects in the array of another CPU, and returns it. */
static struct array *start_with_rseq(void)
{
    start(10);
    skip_unless_rseq_is(true);
    return fill_other_cpu(SMALL, 5);
}

TEST(a_quiet_cpus_array_is_emptied_without_the_fence)
{
    start(10);
    fill_other_cpu(SMALL, 5);
    pass_seconds(1);
    require(cached(SMALL) == 5);
    pass_seconds(3);
    require(store.nr_free == 10 && cached(SMALL) == 0 && !watch.fences);
    require(arrays_check(arrays));

    pin(1);
    fill(SMALL, 4);
    push(SMALL, pop(SMALL));
    require(cached(SMALL) == 4);
    store_finish(arrays);
}

/* The clock counts whole milliseconds, so only a difference of 21 proves that 20 have passed. */
TEST(nothing_is_taken_within_the_grace_period)
{
    decay_until_closed(start_with_rseq());
    for (int ms = 0; ms <= 20; ms++) {
        require(!arrays_collect(arrays) && cached(SMALL) == 5);
        advance_clock(1);
    }
    pass_ms(0);
    require(cached(SMALL) == 0 && !watch.fences);
    store_finish(arrays);
}

TEST(a_pop_announces_itself_and_then_misses_a_closed_array)
{
    struct array *array = start_with_rseq();
    void *objects[3];

    decay_until_closed(array);
    pin(1);
    require(!sequence_pop(arrays, pcpu_abi.cs_offset, arrays_offset(arrays, SMALL)));
    require(array->popping == array->pops + 1);
    require(!array_pop(arrays, SMALL, objects, 3));
    require(array->popping == array->pops + 3);
    store_finish(arrays);
}

TEST(a_batch_that_misses_a_closed_array_leaves_its_objects_to_the_decay)
{
    void *objects[5];

    decay_until_closed(start_with_rseq());
    pin(1);
    require(!array_pop_batch(arrays, SMALL, objects, 5));
    pin(0);
    pass_seconds(1);
    require(store.nr_free == store.total);
    store_finish(arrays);
}

/* The steps of a sequence on a CPU that is stopped just before the commit, for a minute. */
TEST(a_stopped_pop_keeps_its_objects)
{
    struct array *array = start_with_rseq();
    void *objects[] = {array->slots[4], array->slots[3]};

    array->popping = array->pops + 2;
    pass_seconds(60);
    require(cached(SMALL) == 2);
    array->pops += 2;
    token_hold(objects[0], SMALL);
    token_hold(objects[1], SMALL);
    pass_seconds(5);
    free_uncached(SMALL, objects[0]);
    free_uncached(SMALL, objects[1]);
    store_finish(arrays);
}

TEST(a_stopped_push_loses_no_object)
{
    struct array *array = start_with_rseq();
    void *object = alloc_uncached(SMALL);

    pass_seconds(60);
    token_release(object);
    array->slots[5] = object;
    array->pushes++;
    require(cached(SMALL) == 1);
    pass_seconds(3);
    require(store.nr_free == store.total && !watch.fences);
    store_finish(arrays);
}

/* Two failing calls of malloc() do this, if a thread reopens one array between their drains. */
TEST(an_array_that_closes_later_does_not_prolong_the_grace_period_of_its_neighbour)
{
    struct array *array = start_with_rseq();

    decay_until_closed(array);
    advance_clock(15);
    fill_other_cpu(LARGE, 3);
    watch.refuse_fence = true;
    require(!arrays_drain(arrays, DRAIN_BY_FENCE));
    arrays_end_drain(arrays);
    watch.refuse_fence = false;
    advance_clock(6);
    require(arrays_collect(arrays) && cached(SMALL) == 0 && cached(LARGE) == 3);
    pass_ms(15);
    require(cached(LARGE) == 0);
    store_finish(arrays);
}

static unsigned true_answers;

static unsigned migrate_after_true_answers(void)
{
    return (unsigned)allowed_cpu(true_answers && true_answers-- ? 1 : 0);
}

/* The thread leaves the CPU before it has emptied the array, or before it has opened it. */
TEST_LOOP(only_a_thread_on_its_cpu_reopens_an_array, 2)
{
    struct array *array = start_with_rseq();

    decay_until_closed(array);
    true_answers = 1 + (unsigned)_i;
    watch.own_id = migrate_after_true_answers;
    require(!array_open_own(arrays, SMALL));
    require(!array->capacity && cached(SMALL) == (_i ? 0 : 5));
    watch.own_id = NULL;
    store_finish(arrays);
}

/* The arrays are the caller's own, or another CPU's. */
TEST_LOOP(a_collection_takes_a_bounded_number_of_objects_and_later_ones_finish, 2)
{
    size_t calls = 0;

    start(LARGE_CAPACITY + SMALL_CAPACITY);
    fill_other_cpu(SMALL, SMALL_CAPACITY);
    decay_until_closed(fill_other_cpu(LARGE, LARGE_CAPACITY));
    advance_clock(100);
    pin(_i);
    for (; arrays_can_collect(arrays, os_coarse_ms()); calls++) {
        size_t before = store.nr_free;

        require(calls < 2 && arrays_collect(arrays) && arrays_check(arrays));
        ck_assert_uint_le(store.nr_free - before, COLLECT_OBJECTS);
        require(cached(SMALL) + cached(LARGE) == store.total - store.nr_free);
    }
    require(calls == 2 && store.nr_free == store.total);
    store_finish(arrays);
}

TEST(an_array_that_is_partly_collected_opens_only_when_it_is_empty)
{
    struct array *array;

    start(LARGE_CAPACITY);
    array = fill_other_cpu(LARGE, LARGE_CAPACITY);
    decay_until_closed(array);
    pass_ms(100);
    require(cached(LARGE) == LARGE_CAPACITY - COLLECT_OBJECTS);
    pin(1);
    require(!array_open_own(arrays, LARGE) || !array_held(array));
    pass_ms(0);
    require(array_open_own(arrays, LARGE) && !array_held(array));
    store_finish(arrays);
}

static unsigned fake_id;

static unsigned read_fake_id(void)
{
    return fake_id;
}

static size_t open_slots(void)
{
    size_t slots = 0;

    for (unsigned id = 0; id < arrays_nr_ids(arrays); id++)
        if (arrays_find(arrays, id, SMALL))
            slots += arrays_find(arrays, id, SMALL)->capacity;
    return slots;
}

TEST(all_ids_together_stay_within_the_bound)
{
    start(10);
    watch.own_id = read_fake_id;
    for (fake_id = 0; fake_id < 2 * FULL_ARRAYS * SMALL_CAPACITY; fake_id++) {
        struct array *array = array_open_own(arrays, SMALL);

        require(!array == (fake_id >= FULL_ARRAYS * SMALL_CAPACITY));
        require(fake_id >= FULL_ARRAYS || array->capacity == SMALL_CAPACITY);
        require(open_slots() <= (size_t)FULL_ARRAYS * SMALL_CAPACITY);
    }
    /* The ids that go quiet leave their share to the one that goes on. */
    for (int i = 0; i < 8; i++) {
        arrays_find(arrays, 0, SMALL)->seen_pushes = -(uint64_t)SMALL_CAPACITY;
        pass_ms(500);
    }
    require(arrays_find(arrays, 0, SMALL)->capacity == SMALL_CAPACITY);
    require(open_slots() == SMALL_CAPACITY);
    watch.own_id = NULL;
    store_finish(arrays);
}
