/* The classes whose objects vary: sizes above 256 bytes, and initial values that do not repeat. */
#include "pools.h"

#include <unistd.h>

enum {
    CPUS = 4,
    ROUNDS = 200,
};

static bool uses_arrays(void)
{
    return !UNDER_ASAN && (pcpu_paths() & PCPU_PATH_RSEQ_ARRAYS);
}

/* Many of these sizes share a class, so each finds objects of other sizes in its array. */
TEST(every_size_to_a_page_is_reused_from_an_array)
{
    struct pcpu_pool *pool = POOL(.nr_cpus = CPUS);

    pin(0);
    for (size_t size = 257; size <= 4096; size += 7) {
        size_t hits = 0;

        for (int round = 0; round < 40; round++) {
            char *object = object_create(pool, size, 0, NULL);

            require_everywhere(object, CPUS, NULL, size);
            memset(pcpu_ptr(object, round % 2), 0xff, size);
            pcpu_free(object);
            if (round == 37)
                hits = pool_stats(pool).alloc_cpu_cache;
        }
        require(pool_stats(pool).alloc_cpu_cache == hits + 2);
    }
    require(pool_stats(pool).nr_cur_alloc == 0);
    pool_finish(pool);
}

struct numbered {
    uint64_t words[3];
};

static struct numbered number(uint64_t serial)
{
    return (struct numbered){{serial, ~serial, serial << 8}};
}

/* Replaces each of the objects `rounds` times with one that has a value never seen before. */
static void renumber(struct pcpu_pool *pool, struct numbered **objects, size_t count, int rounds)
{
    static uint64_t serial;

    for (size_t i = 0; i < count * (size_t)rounds; i++) {
        struct numbered value = number(++serial), **slot = &objects[i % count];

        pcpu_free(*slot);
        *slot = object_create(pool, sizeof(value), 0, &value);
        require_everywhere(*slot, CPUS, &value, sizeof(value));
        pcpu_ptr(*slot, 1)->words[2] = 1;
    }
}

static void require_numbered(struct numbered **objects, size_t count, int cpu)
{
    for (size_t i = 0; i < count; i++) {
        struct numbered value = number(objects[i]->words[0]);

        require(!memcmp(pcpu_ptr(objects[i], cpu), &value, sizeof(value)));
    }
}

TEST(a_cpu_that_comes_later_sees_each_new_value)
{
    struct pcpu_pool *pool = POOL(.nr_cpus = CPUS);
    struct numbered *objects[50] = {NULL};

    pin(0);
    renumber(pool, objects, COUNT_OF(objects), ROUNDS);
    if (uses_arrays())
        require(pool_stats(pool).alloc_cpu_cache >= COUNT_OF(objects) * (ROUNDS - 2));
    for (int cpu = 2; cpu < CPUS; cpu++) {
        require_numbered(objects, COUNT_OF(objects), cpu);
        renumber(pool, objects, COUNT_OF(objects), 2);
    }
    pcpu_free_bulk((void **)objects, COUNT_OF(objects));
    pool_finish(pool);
}

static struct numbered *inherited[50];
static int parent_is_done[2];

static void wait_and_verify(void *context)
{
    char byte;

    (void)context;
    require(read(parent_is_done[0], &byte, 1) == 1);
    require_numbered(inherited, COUNT_OF(inherited), CPUS - 1);
}

/* The child's last CPU has no private page, so it reads the template that both processes share. */
TEST(new_values_in_a_parent_do_not_reach_its_child)
{
    struct pcpu_pool *pool = POOL(.nr_cpus = CPUS);
    pid_t child;

    pin(0);
    renumber(pool, inherited, COUNT_OF(inherited), 4);
    require(pipe(parent_is_done) == 0);
    child = child_start(wait_and_verify, NULL);
    renumber(pool, inherited, COUNT_OF(inherited), 4);
    require(write(parent_is_done[1], "", 1) == 1);
    child_join(child);
}
