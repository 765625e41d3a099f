/* A cache shared by threads, which free each other's objects. */
#include "cache/fixture.h"
#include "ops/interrupt.h"

enum {
    SLOTS = 64,
    BATCH = 12,
};

/* A live object holds its own address, so handing it out a second time is detected. */
struct fixture {
    struct pcpu_cache *cache;
    void *slots[SLOTS];
    struct worker {
        struct rng rng;
        uint64_t allocs;
    } workers[INTERRUPTED_THREADS];
};

static void fixture_init(struct fixture *fixture, struct pcpu_cache *cache)
{
    *fixture = (struct fixture){.cache = cache};
    for (int i = 0; i < INTERRUPTED_THREADS; i++)
        fixture->workers[i].rng = rng_start(i);
}

/* Swaps a new object for one that any thread may have made, or for NULL. */
static void *swap(struct fixture *fixture, struct rng *rng, void **object)
{
    require_msg(object, "no memory");
    require_msg(*object != object, "an object was handed out twice");
    *object = object;
    object = __atomic_exchange_n(&fixture->slots[rng_below(rng, SLOTS)], object, __ATOMIC_ACQ_REL);
    if (object) {
        require_msg(*object == object, "a live object changed");
        *object = NULL;
    }
    return object;
}

static void exchange(void *context, int index)
{
    struct fixture *fixture = context;
    struct worker *worker = &fixture->workers[index];
    size_t count = rng_between(&worker->rng, 1, BATCH), choice = rng_below(&worker->rng, 256);
    void *objects[BATCH];

    if (choice & 1)
        require(pcpu_cache_alloc_bulk(fixture->cache, objects, count) == count);
    else
        alloc_each(fixture->cache, objects, count);
    worker->allocs += count;
    for (size_t i = 0; i < count; i++)
        objects[i] = swap(fixture, &worker->rng, objects[i]);
    if (choice & 2)
        pcpu_cache_free_bulk(fixture->cache, objects, count);
    else
        free_each(fixture->cache, objects, count);
    if (choice == 0)
        require(pcpu_cache_drain(fixture->cache) == 0);
    else if (choice == 1)
        require(pcpu_cache_check(fixture->cache) == 0);
    else if (choice < 8)
        require(pcpu_cache_prefill(fixture->cache, 4) == 0 || errno == ENOMEM);
}

static void fixture_finish(struct fixture *fixture)
{
    uint64_t allocs = 0;

    for (int i = 0; i < INTERRUPTED_THREADS; i++)
        allocs += fixture->workers[i].allocs;
    pcpu_cache_free_bulk(fixture->cache, fixture->slots, SLOTS);
    ck_assert_uint_eq(stats_of(fixture->cache).nr_alloc, allocs);
    finish(fixture->cache);
}

static const struct pcpu_cache_attr variants[] = {
    {.size = 8, .capacity = 4},
    {.size = 200, .capacity = 64},
    /* The limit is just enough, so ENOMEM would mean that a free object was overlooked. */
    {.size = 8, .capacity = 64, .max_bytes = 8 * (size_t)(SLOTS + INTERRUPTED_THREADS * BATCH)},
    {.size = 24, .capacity = 16, .robust = true},
};

TEST_LOOP(no_object_is_lost_or_doubled_under_interrupts, COUNT_OF(variants))
{
    struct fixture fixture;

    fixture_init(&fixture, cache_with(variants[_i]));
    run_interrupted(exchange, NULL, &fixture);
    fixture_finish(&fixture);
}

static void keep_exchanging(void *fixture, int index)
{
    while (!threads_stopping())
        exchange(fixture, index);
}

static void exchange_alone(void *context)
{
    struct fixture *fixture = context;

    for (int i = 0; i < 200; i++)
        exchange(fixture, 0);
    require(pcpu_cache_drain(fixture->cache) == 0 && pcpu_cache_check(fixture->cache) == 0);
}

TEST(a_child_can_use_a_cache_that_was_busy)
{
    struct threads *threads;
    struct fixture fixture;

    fixture_init(&fixture, CACHE(.size = 32, .capacity = 8));
    threads = threads_start(INTERRUPTED_THREADS, keep_exchanging, &fixture);
    for (int i = 0; i < 15; i++)
        child_join(child_start(exchange_alone, &fixture));
    threads_join(threads);
    fixture_finish(&fixture);
}
