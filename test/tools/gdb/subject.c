/* Makes the objects that test_print.py prints, and stops with SIGTRAP. */
#include "subject.h"

#include <signal.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#define STRIDE (64 << 10)

struct pair {
    int low, high[2];
};

PCPU_DEFINE(int, defined, 6);

struct pair *zeroed, *templated, *robust, *guarded, *wide, *by_cid, *global, *undumped, *other_copy;
struct pair *by_user;
struct pair *shared;
struct pcpu_counter *counter;
int *heap_object, *cache_object, *ordinary;

static struct pcpu_pool *pool_of(struct pcpu_pool_attr attr)
{
    struct pcpu_pool *pool;

    attr.stride = attr.stride ? attr.stride : STRIDE;
    pool = pcpu_pool_create(&attr);
    if (!pool)
        abort();
    return pool;
}

/* CPU 0's copy is written, and so is that of `cpu`. */
static struct pair *pair_in(struct pcpu_pool *pool, const struct pair *value, int cpu)
{
    struct pair *pair = value ? pcpu_pool_alloc_init(pool, sizeof(*pair), 0, value)
                              : pcpu_pool_alloc(pool, sizeof(*pair), 0);

    if (!pair)
        abort();
    pcpu_ptr(pair, 0)->low = 10;
    pcpu_ptr(pair, cpu)->high[1] = 20 + cpu;
    return pair;
}

/* Only a child activates `cpu`. */
static struct pair *pair_of_a_child(int cpu)
{
    struct pcpu_pool_attr attr = {.nr_cpus = cpu + 1, .shared = true};
    struct pair *pair = pair_in(pool_of(attr), NULL, 2);

    if (!fork()) {
        pcpu_ptr(pair, cpu)->low = 30;
        _exit(0);
    }
    wait(NULL);
    return pair;
}

int main(void)
{
    const struct pair value = {1, {2, 3}};
    const struct pcpu_pool_attr three = {.nr_cpus = 3};
    struct pcpu_pool_attr checked = {.nr_cpus = 3, .robust = true};
    int nr_ids = pcpu_nr_cpus() + 6;

    pcpu_activate(1);
    pcpu_activate(3); /* The pools of three CPUs do not have this one. */
    zeroed = pair_in(pool_of(three), NULL, 2);
    templated = pair_in(pool_of(three), &value, 2);
    guarded = pair_in(pool_of(checked), NULL, 2);
    checked.stride = PCPU_DEFAULT_STRIDE; /* gcore then saves the header before the guard. */
    wide = pair_in(pool_of(checked), NULL, 2);
    checked.no_guard_page = true;
    robust = pair_in(pool_of(checked), NULL, 2);
    by_cid = pair_in(pool_of((struct pcpu_pool_attr){.nr_cpus = nr_ids, .index = PCPU_INDEX_CID}),
                     NULL, 5);
    by_user =
        pair_in(pool_of((struct pcpu_pool_attr){.nr_cpus = 9, .index = PCPU_INDEX_USER}), NULL, 7);
    global = pair_in(pool_of((struct pcpu_pool_attr){.nr_cpus = 1}), NULL, 0);
    other_copy = pcpu_ptr(zeroed, 2);

    /* gcore then leaves out CPU 1's stride, as the kernel does with any that was never written. */
    undumped = pair_in(pool_of(three), &value, 2);
    if (madvise((void *)((uintptr_t)pcpu_ptr(undumped, 1) & -(uintptr_t)STRIDE), STRIDE,
                MADV_DONTDUMP))
        abort();

    shared = pair_of_a_child(pcpu_nr_cpus() + 6);
    counter = pcpu_counter_create();
    pcpu_counter_add(counter, -42);
    *pcpu_ptr(pcpu_var(defined), 0) += 1;
    heap_object = pcpu_heap_alloc(NULL, sizeof(int));
    cache_object = pcpu_cache_alloc(pcpu_cache_create("objects", sizeof(int), 0, 0));
    ordinary = malloc(sizeof(int));
    make_classes(pool_of(three));
    return raise(SIGTRAP);
}
