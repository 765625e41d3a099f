/* Drains of other CPUs' arrays, with the other threads held at chosen points. */
#include "fixture.h"

#include <semaphore.h>
#include <unistd.h>

static void *objects[SMALL_CAPACITY + 1];

/* Leaves 3 objects in the array of each of two CPUs, and the caller on the first. */
static void fill_two_cpus(size_t tokens)
{
    if (allowed_cpu_count() < 2)
        test_skip("it takes two CPUs");
    fixture_start(tokens, true);
    for (int i = 1; i >= 0; i--) {
        pin(i);
        require(fixture_prefill(SMALL, 3));
    }
    require(fixture_cached(SMALL) == 6);
}

/* Only the caller's own array is emptied before the fence. */
static void require_fenced(void)
{
    const struct arrays *arrays = &fixture.allocator.arrays;

    if (arrays->rseq && !fixture.fences)
        require(arrays_find(arrays, array_own_id(arrays), SMALL)->taken);
}

TEST(a_drain_fences_and_then_empties_every_cpu)
{
    fill_two_cpus(10);
    fixture.on_flush = require_fenced;
    require(allocator_drain(&fixture.allocator));
    require(fixture.nr_free == 10 && fixture_cached(SMALL) == 0);
    require(fixture.fences == fixture.allocator.arrays.rseq);
    fixture.on_flush = NULL;
    fixture_free(SMALL, fixture_alloc(SMALL));
    require(fixture_cached(SMALL) == SMALL_CAPACITY / 2);
    fixture_finish();
}

TEST(other_cpus_and_classes_are_drained_before_a_failure)
{
    fill_two_cpus(6);
    for (int i = 0; i < 6; i++)
        require((objects[i] = fixture_alloc(LARGE)));
    require_error(fixture_alloc(LARGE), NULL, ENOMEM);
    fixture_free_bulk(LARGE, objects, 6);
    fixture_finish();
}

TEST(without_the_fence_only_the_callers_arrays_are_drained)
{
    fill_two_cpus(6);
    if (!fixture.allocator.arrays.rseq)
        test_skip("only the run with rseq has a fence");
    fixture.refuse_fence = true;
    require_error(allocator_drain(&fixture.allocator), false, EPERM);
    require(fixture.nr_free == 3 && fixture_cached(SMALL) == 3);
    fixture.refuse_fence = false;
    fixture_finish();
}

static void require_bypass(void *context, int index)
{
    (void)context;
    pin(index + 1);
    fixture_free(SMALL, fixture_alloc(SMALL));
    require(fixture_cached(SMALL) == 0);
}

TEST(calls_during_a_pause_go_to_the_arena)
{
    fill_two_cpus(10);
    lock_acquire(&fixture.allocator.arrays.lock, LOCK_ARRAYS);
    require(allocator_pause(&fixture.allocator, true));
    threads_run(2, require_bypass, NULL);
    arrays_resume(&fixture.allocator.arrays);
    lock_release(&fixture.allocator.arrays.lock, LOCK_ARRAYS);
    fixture_finish();
}

static sem_t stalled;

/* Stands still until a pause has begun, and long enough to be missed if nobody waits. */
static void stall_until_paused(void)
{
    fixture.on_refill = fixture.on_open = NULL;
    sem_post(&stalled);
    while (!load_relaxed(&fixture.allocator.arrays.paused))
        usleep(100);
    usleep(50000);
}

static void allocate(void *context, int index)
{
    (void)context;
    objects[index] = fixture_alloc(SMALL);
}

/* Starts a thread, and waits until it has stalled. */
static struct threads *start_stalled(thread_body *body, void *context)
{
    struct threads *thread;

    sem_init(&stalled, 0, 0);
    thread = threads_start(1, body, context);
    sem_wait(&stalled);
    return thread;
}

TEST(a_failure_waits_for_a_batch_in_flight)
{
    struct threads *carrier;

    fixture_start(SMALL_CAPACITY / 2, false);
    fixture.on_refill = stall_until_paused;
    carrier = start_stalled(allocate, NULL);
    objects[1] = fixture_alloc(SMALL);
    require_msg(objects[1], "ENOMEM with objects to spare");
    threads_join(carrier);
    fixture_free_bulk(SMALL, objects, 2);
    fixture_finish();
}

TEST(no_batch_sets_out_during_a_pause)
{
    struct threads *latecomer;

    fixture_start(10, false);
    fixture.on_open = stall_until_paused;
    latecomer = start_stalled(allocate, NULL);
    lock_acquire(&fixture.allocator.arrays.lock, LOCK_ARRAYS);
    require(allocator_pause(&fixture.allocator, true));
    threads_join(latecomer);
    require(fixture.allocator.arrays.peak == 1);
    arrays_resume(&fixture.allocator.arrays);
    lock_release(&fixture.allocator.arrays.lock, LOCK_ARRAYS);
    fixture_free(SMALL, objects[0]);
    fixture_finish();
}

/* As a thread that was preempted in the middle of a push. */
static void stall_in_a_push(void *cpu, int index)
{
    struct array_set *set = arrays_set(&fixture.allocator.arrays, *(int *)cpu);
    struct array *array = array_in_set(&fixture.allocator.arrays, set, SMALL);

    require(lock_try(&set->lock));
    stall_until_paused();
    fixture_release(objects[index]);
    array->slots[array_held(array)] = objects[index];
    store_relaxed(&array->pushes, array->pushes + 1);
    lock_release_tried(&set->lock);
}

TEST(a_drain_waits_for_a_held_try_lock)
{
    int cpu = pin(0);
    struct threads *holder;

    fixture_start(10, true);
    if (fixture.allocator.arrays.rseq)
        test_skip("only the run without rseq has try-locks");
    objects[0] = fixture_alloc(SMALL);
    holder = start_stalled(stall_in_a_push, &cpu);
    require(allocator_drain(&fixture.allocator));
    require(fixture.nr_free == fixture.total);
    threads_join(holder);
    fixture_finish();
}

static void carry_on_in_the_child(void *context)
{
    (void)context;
    alarm(20);
    arrays_at_fork(&fixture.allocator.arrays, FORK_CHILD);
    fixture_finish();
}

TEST(a_child_waits_for_no_thread_of_its_parent)
{
    int cpu = pin(0);

    fixture_start(10, true);
    fixture_free(SMALL, fixture_alloc(SMALL));
    /* What other threads would leave behind. */
    fixture.allocator.arrays.batches_in_flight = 1;
    require(fixture.allocator.arrays.rseq ||
            lock_try(&arrays_set(&fixture.allocator.arrays, cpu)->lock));
    arrays_at_fork(&fixture.allocator.arrays, FORK_PREPARE);
    child_join(child_start(carry_on_in_the_child, NULL));
}
