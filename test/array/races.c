/* Arrays are emptied while a thread on another CPU runs sequences on them without a pause. */
#include "array/fixture.h"

#include "os/clock.h"
#include "os/sync.h"

/* While it is false, the cycling thread leaves a closed array for the other thread to empty. */
static bool may_reopen;

/* Pops a batch and pushes it back: the longest sequences there are, and little between them. */
static void cycle_batch(void)
{
    void *batch[ARRAY_BATCH];
    size_t count = array_pop(arrays, LARGE, batch, ARRAY_BATCH), pushed;

    for (size_t i = 0; i < count; i += ARRAY_BATCH / 4) {
        token_hold(batch[i], LARGE);
        token_release(batch[i]);
    }
    pushed = array_push(arrays, LARGE, batch, count);
    if (pushed < count) {
        arrays_count_frees(arrays, LARGE, count - pushed);
        store_give(LARGE, batch + pushed, count - pushed);
    }
}

static void top_up(void)
{
    const struct array *array = array_open_own(arrays, LARGE);
    void *batch[LARGE_CAPACITY];
    size_t count, pushed;

    if (!array || array_held(array) > ARRAY_BATCH || !arrays_begin_batch(arrays))
        return;
    count = store_take(LARGE, batch, LARGE_CAPACITY);
    pushed = array_push_batch(arrays, LARGE, batch, count);
    if (pushed < count)
        store_give(LARGE, batch + pushed, count - pushed);
    arrays_end_batch(arrays);
}

static void cycle_until_stopped(void *context, int index)
{
    (void)context;
    pin(index + 1);
    while (!threads_stopping()) {
        if (load_relaxed(&may_reopen))
            top_up();
        for (int i = 0; i < 16; i++)
            cycle_batch();
    }
}

static struct threads *start_cycler(void)
{
    deadline(100);
    fixture_start(LARGE_CAPACITY);
    pin(0);
    return threads_start(1, cycle_until_stopped, NULL);
}

static void await_full_array(void)
{
    store_relaxed(&may_reopen, true);
    while (cached(LARGE) <= ARRAY_BATCH)
        os_sleep_briefly();
    store_relaxed(&may_reopen, false);
}

/* Only a thread that is running at that moment needs the fence, so it has a CPU of its own. */
TEST(a_drain_meets_a_sequence_in_flight)
{
    struct threads *cycler = start_cycler();

    for (uint64_t end = now_ns() + 400 * NS_PER_MS; now_ns() < end;) {
        await_full_array();
        require(arrays_drain(arrays, DRAIN_BY_FENCE) && !cached(LARGE));
        arrays_end_drain(arrays);
    }
    threads_join(cycler);
    store_finish(arrays);
}

/* The grace period is the real one, and nothing else orders the two threads' accesses. */
TEST(a_grace_period_meets_a_sequence_in_flight)
{
    struct threads *cycler = start_cycler();

    for (int round = 0; round < (test_is_brief() ? 5 : 40); round++) {
        await_full_array();
        require(arrays_drain(arrays, DRAIN_BY_WAITING));
        arrays_end_drain(arrays);
        require(arrays_check(arrays));
    }
    threads_join(cycler);
    require(!watch.fences);
    store_finish(arrays);
}
