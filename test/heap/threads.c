/* A heap shared by threads, which free each other's objects, and by both sides of a fork. */
#include "heap/fixture.h"
#include "ops/interrupt.h"

enum {
    SLOTS = 128,
    MAX_THREADS = 32,
};

/* A slot points to a record: a heap object that describes another heap object. */
struct fixture {
    struct pcpu_heap *heap;
    struct object *slots[SLOTS];
    struct rng rngs[MAX_THREADS];
};

static void fixture_init(struct fixture *fixture, struct pcpu_heap *heap)
{
    *fixture = (struct fixture){.heap = heap};
    for (int i = 0; i < MAX_THREADS; i++)
        fixture->rngs[i] = rng_start(i);
}

static void discard(struct object *record)
{
    if (record)
        object_free(record);
    pcpu_heap_free(record);
}

/* Most sizes are of a few classes, so that threads meet in the same arrays and spans. */
static size_t exchange_size(struct rng *rng)
{
    size_t choice = rng_below(rng, 2048);

    if (!choice)
        return LARGE_MAX + 1;
    return choice < 128 ? any_size(rng, 18) : (size_t)16 << choice % 4;
}

static void exchange(void *context, int index)
{
    struct fixture *fixture = context;
    struct rng *rng = &fixture->rngs[index];
    struct object *record = pcpu_heap_calloc(fixture->heap, 1, sizeof(*record));
    size_t choice = rng_below(rng, 1024);

    require(record && !record->start);
    *record = object_make(fixture->heap, exchange_size(rng), rng);
    record = __atomic_exchange_n(&fixture->slots[rng_below(rng, SLOTS)], record, __ATOMIC_ACQ_REL);
    if (record && record->size < LARGE_MAX && choice % 8 == 7)
        object_resize(record, any_size(rng, choice < 64 ? 18 : 8), rng);
    discard(record);
    if (choice == 0)
        pcpu_heap_trim(fixture->heap);
    else if (choice == 1)
        require(pcpu_heap_check(fixture->heap) == 0);
}

static void fixture_clear(struct fixture *fixture)
{
    for (int i = 0; i < SLOTS; i++)
        discard(fixture->slots[i]);
}

static const struct pcpu_heap_attr variants[] = {
    {.name = "plain"},
    {.cache_bytes = 16 * KIB, .reserve_bytes = 256 * KIB},
    {.cache_bytes = 1},
    {.robust = true},
};

TEST_LOOP(no_object_is_lost_or_doubled_under_interrupts, COUNT_OF(variants) + 1)
{
    struct fixture fixture;

    fixture_init(&fixture, _i ? heap_with(variants[_i - 1]) : NULL);
    run_interrupted(exchange, NULL, &fixture);
    fixture_clear(&fixture);
    finish(fixture.heap);
}

static void exchange_a_while(void *fixture, int index)
{
    for (int i = 0; i < 200; i++)
        exchange(fixture, index);
}

TEST(threads_come_and_go_with_no_call_of_their_own)
{
    struct fixture fixture;

    fixture_init(&fixture, NULL);
    for (int round = 0; round < 4; round++)
        threads_run(MAX_THREADS, exchange_a_while, &fixture);
    fixture_clear(&fixture);
    finish(NULL);
}

static void keep_exchanging(void *fixture, int index)
{
    while (!threads_stopping())
        exchange(fixture, index);
}

static void carry_on_alone(void *context)
{
    struct fixture *fixture = context;

    for (size_t size = 1; size <= SMALL_MAX; size += size / 8 + 1) /* every class's lock */
        pcpu_heap_free(pcpu_heap_alloc(fixture->heap, size));
    pcpu_heap_free(pcpu_heap_alloc(fixture->heap, LARGE_MAX + 1));
    exchange_a_while(fixture, 0);
    fixture_clear(fixture);
    pcpu_heap_trim(fixture->heap);
    require(pcpu_heap_check(fixture->heap) == 0);
}

TEST_LOOP(a_child_keeps_every_object_of_a_busy_heap, 2)
{
    struct threads *threads;
    struct fixture fixture;

    fixture_init(&fixture, _i ? HEAP(.cache_bytes = 1) : NULL);
    threads = threads_start(3, keep_exchanging, &fixture);
    for (int i = 0; i < 10; i++)
        child_join(child_start(carry_on_alone, &fixture));
    threads_join(threads);
    fixture_clear(&fixture);
    finish(fixture.heap);
}
