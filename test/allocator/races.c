/* Many threads, signals and drains at once. No object may be lost or handed out twice. */
#include "fixture.h"

#include <signal.h>
#include <time.h>

enum {
    THREADS = 64,
    HAND = 24, /* the most objects that a thread holds */
    SCALE = UNDER_TSAN ? 1 : 10,
};

static void drain_until_stopped(void *context, int index)
{
    (void)context;
    (void)index;
    do
        require(allocator_drain(&fixture.allocator) && arrays_check(&fixture.allocator.arrays));
    while (!threads_stopping() && !nanosleep(&(struct timespec){.tv_nsec = 20000}, NULL));
}

static size_t allocations[CLASSES];

static void alloc_and_free(void *context, int index)
{
    struct rng rng = rng_start(index);
    void *hand[HAND];

    (void)context;
    for (int round = 0; round < 150 * SCALE; round++) {
        unsigned class = rng_below(&rng, 8) ? rng_below(&rng, 2) : UNCACHED;
        size_t count = rng_between(&rng, 1, HAND);

        if (rng_below(&rng, 2))
            require(fixture_alloc_bulk(class, hand, count));
        else
            for (size_t i = 0; i < count; i++)
                require((hand[i] = fixture_alloc(class)));
        add_relaxed(&allocations[class], count);
        if (rng_below(&rng, 100) == 0)
            pin((int)rng_below(&rng, THREADS));
        if (rng_below(&rng, 2))
            fixture_free_bulk(class, hand, count);
        else
            for (size_t i = 0; i < count; i++)
                fixture_free(class, hand[i]);
    }
}

/* There are just enough objects, so arrays that hoard them must be drained, and no call fails. */
TEST_LOOP(sixty_four_threads_under_remote_drains, 2)
{
    struct threads *drainers;

    fixture.worth_draining = true;
    fixture_start((size_t)THREADS * HAND, _i);
    drainers = threads_start(2, drain_until_stopped, NULL);
    threads_run(THREADS, alloc_and_free, NULL);
    threads_join(drainers);
    for (unsigned class = 0; class < CLASSES; ++class)
        require(fixture_counts(class).allocs == allocations[class]);
    fixture_finish();
}

/* Pops a batch and pushes it back: the longest sequences there are, and little between them. */
static void cycle_batch(void)
{
    void *batch[ARRAY_BATCH];
    size_t popped = array_pop(&fixture.allocator.arrays, LARGE, batch, ARRAY_BATCH);
    size_t pushed = array_push(&fixture.allocator.arrays, LARGE, batch, popped);

    add_relaxed(&fixture.classes[LARGE].flushed, popped - pushed);
    free_batch(&fixture.allocator, LARGE, batch + pushed, popped - pushed);
}

static void cycle_until_stopped(void *context, int index)
{
    (void)context;
    pin(index + 1);
    while (!threads_stopping()) {
        require(fixture_prefill(LARGE, ARRAY_BATCH));
        for (int i = 0; i < 16; i++)
            cycle_batch();
    }
}

/* Only a thread that is running at that moment needs the fence, so it has a CPU of its own. */
TEST(a_drain_meets_a_sequence_in_flight)
{
    struct threads *cycler;

    fixture_start(LARGE_CAPACITY, true);
    pin(0);
    cycler = threads_start(1, cycle_until_stopped, NULL);
    for (uint64_t end = now_ns() + 400000000; now_ns() < end;)
        if (fixture_cached(LARGE))
            require(allocator_drain(&fixture.allocator));
    threads_join(cycler);
    fixture_finish();
}

static void *swapped[2][3];
static volatile sig_atomic_t signals;

/* Trades a hand for the top of the array, which changes what the array holds but not how much. */
static void swap_hand(void **hand)
{
    void *top[COUNT_OF(swapped[0])];

    if (!array_pop(&fixture.allocator.arrays, SMALL, top, COUNT_OF(top)))
        return; /* this handler interrupted the holder of the try-lock */
    for (size_t i = 0; i < COUNT_OF(top); i++) {
        fixture_hold(top[i], SMALL);
        fixture_release(hand[i]);
    }
    require(array_push(&fixture.allocator.arrays, SMALL, hand, COUNT_OF(top)) == COUNT_OF(top));
    memcpy(hand, top, sizeof(top));
}

static void on_timer(int signal)
{
    (void)signal;
    swap_hand(swapped[1]);
    signals++;
}

TEST(a_signal_handler_may_interrupt_any_sequence)
{
    timer_t timer;
    struct sigevent event = {.sigev_notify = SIGEV_SIGNAL, .sigev_signo = SIGUSR1};

    fixture_start(20, true);
    pin(0);
    require(fixture_alloc_bulk(SMALL, swapped[0], 3) && fixture_alloc_bulk(SMALL, swapped[1], 3));
    require(fixture_prefill(SMALL, SMALL_CAPACITY));
    require(sigaction(SIGUSR1, &(struct sigaction){.sa_handler = on_timer}, NULL) == 0);
    require(timer_create(CLOCK_MONOTONIC, &event, &timer) == 0);
    require(!timer_settime(timer, 0, &(struct itimerspec){{0, 200000}, {0, 200000}}, NULL));
    while (signals < 100 * SCALE) {
        swap_hand(swapped[0]);
        fixture_free(SMALL, fixture_alloc(SMALL));
    }
    require(timer_delete(timer) == 0);
    fixture_free_bulk(SMALL, swapped[0], 3);
    fixture_free_bulk(SMALL, swapped[1], 3);
    fixture_finish();
}
