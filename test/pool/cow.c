/*
 * The COW race. One thread makes the first write to an object, so the kernel copies its page, while
 * another gives a new value to the last free bytes of that page. The second thread's delay sweeps
 * over the length of a page fault.
 */
#include "pools.h"

#include <sched.h>

enum {
    ROUNDS = 64, /* to a pool */
    MOST_DELAY_NS = 12000,
};

static struct {
    char *neighbour; /* set to start the writer, and cleared when it has written */
    int cpu;
    bool ready;
} race;

/* Spins while that is likely to pay, so that both threads are running when a round starts. */
static void pause_briefly(unsigned *spins)
{
    if (++*spins % 20000 == 0 || allowed_cpu_count() < 2)
        sched_yield();
}

static void write_first(void *context, int index)
{
    (void)context;
    pin(index + 1);
    for (unsigned spins = 0; !threads_stopping(); pause_briefly(&spins)) {
        char *neighbour = __atomic_load_n(&race.neighbour, __ATOMIC_ACQUIRE);

        if (neighbour) {
            __atomic_store_n(&race.ready, true, __ATOMIC_RELAXED);
            *pcpu_ptr(neighbour, race.cpu) = 1;
            __atomic_store_n(&race.neighbour, NULL, __ATOMIC_RELEASE);
        }
    }
}

static void run_round(struct pcpu_pool *pool, int cpu, struct rng *rng, const char *filler)
{
    char *neighbour = object_create(pool, page_bytes() - 8, page_bytes(), filler);
    uint64_t value = rng_next(rng), *object;
    unsigned spins = 0;

    /* The window is in the copying of a page that is mapped already, which takes no page lock. */
    require_everywhere(neighbour, cpu + 1, filler, 1);
    race.cpu = cpu;
    __atomic_store_n(&race.ready, false, __ATOMIC_RELAXED);
    __atomic_store_n(&race.neighbour, neighbour, __ATOMIC_RELEASE);
    while (!__atomic_load_n(&race.ready, __ATOMIC_RELAXED))
        pause_briefly(&spins);
    for (uint64_t end = now_ns() + (rng_below(rng, MOST_DELAY_NS) >> rng_below(rng, 4));
         now_ns() < end;)
        ;
    object = object_create(pool, 8, 8, &value);
    while (__atomic_load_n(&race.neighbour, __ATOMIC_ACQUIRE))
        pause_briefly(&spins);
    require((char *)object == neighbour + page_bytes() - 8);
    require_everywhere(object, cpu + 1, &value, 8);
    require(*pcpu_ptr(neighbour, cpu) == 1);
}

/* The writer's copy is CPU 1's every time, or that of a CPU which the write itself activates. */
static void run_pool(bool activating, struct rng *rng)
{
    struct pcpu_pool *pool =
        POOL(.nr_cpus = activating ? ROUNDS + 1 : 2, .populate = PCPU_POPULATE_COW_INIT);
    char *filler = malloc(page_bytes());

    require(filler);
    memset(filler, 7, page_bytes());
    for (int round = 1; round <= ROUNDS && round * page_bytes() < MIB; round++)
        run_round(pool, activating ? round : 1, rng, filler);
    free(filler);
    pool_finish(pool);
}

/* The clock only bounds the work, for a machine on which the two seldom run at once. */
TEST(a_first_write_to_a_neighbour_loses_no_initial_value)
{
    struct threads *writer = threads_start(1, write_first, NULL);
    struct rng rng = rng_start(0);
    uint64_t end = now_ns() + 1500000000;

    pin(0);
    for (int pools = 0; pools < 60 && (!pools || now_ns() < end); pools++)
        run_pool(false, &rng);
    threads_join(writer);
}

TEST_LOOP(nor_does_one_that_activates_its_cpu, 2)
{
    struct threads *writer = threads_start(1, write_first, NULL);
    struct rng rng = rng_start(_i);

    pin(0);
    run_pool(true, &rng);
    threads_join(writer);
}
