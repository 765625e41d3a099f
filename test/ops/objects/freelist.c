/* The bounded free list. */
#include "support/support.h"

#include <pcpu/pcpu.h>
#include <sched.h>

#define BATCH 8
#define SHARED_SLOTS 32
#define IN_USE 64

struct item {
    struct pcpu_freelist_node node;
    int owner; /* 0 while it is on the list. ThreadSanitizer checks the order of its writes. */
};

static _Atomic long nr_made, nr_released;

static void release(void *context, struct pcpu_freelist_node *node)
{
    require(context == &nr_released && !((struct item *)node)->owner);
    nr_released++;
    free(node);
}

static struct pcpu_freelist *create(size_t batch)
{
    struct pcpu_freelist *list = pcpu_freelist_create(batch, release, (void *)&nr_released);

    require(list);
    return list;
}

static struct item *get(struct pcpu_freelist *list, int owner)
{
    struct item *item = (struct item *)pcpu_freelist_get(list);

    if (!item) {
        item = calloc(1, sizeof(*item));
        nr_made++;
    }
    require(item && !item->owner);
    item->owner = owner;
    return item;
}

static void put(struct pcpu_freelist *list, struct item *item, int owner)
{
    require(item->owner == owner);
    item->owner = 0;
    pcpu_freelist_put(list, &item->node);
}

static void finish(struct pcpu_freelist *list)
{
    pcpu_freelist_destroy(list);
    ck_assert_int_eq(nr_released, nr_made);
}

TEST(bad_arguments_are_refused)
{
    require_error(pcpu_freelist_create(0, release, NULL), NULL, EINVAL);
    require_error(pcpu_freelist_create(65537, release, NULL), NULL, EINVAL);
    require_error(pcpu_freelist_create(1, NULL, NULL), NULL, EINVAL);
    pcpu_freelist_destroy(NULL);
    finish(create(65536));
}

TEST_LOOP(it_releases_what_it_has_no_room_for, 2)
{
    long batch = _i ? BATCH : 1;
    struct pcpu_freelist *list = create((size_t)batch);
    struct item *items[1000];

    pin(0);
    for (size_t i = 0; i < COUNT_OF(items); i++)
        items[i] = get(list, 1);
    for (size_t i = 0; i < COUNT_OF(items); i++)
        put(list, items[i], 1);
    ck_assert_int_ge(nr_made - nr_released, SHARED_SLOTS);
    ck_assert_int_lt(nr_made - nr_released, 2 * batch * (SHARED_SLOTS + 1));
    finish(list);
}

struct pipe {
    struct pcpu_freelist *list;
    struct item *items[IN_USE];
    int turn;
    int ids[2];
};

/* Both threads stay runnable on their own CPUs, so they keep different concurrency ids. */
static void take_or_give_back(void *context, int index)
{
    struct pipe *pipe = context;

    pin(index);
    for (int round = 0; round < 100; round++) {
        while (__atomic_load_n(&pipe->turn, __ATOMIC_ACQUIRE) != index)
            sched_yield();
        for (int i = 0; i < IN_USE; i++)
            if (index == 0)
                pipe->items[i] = get(pipe->list, 1);
            else
                put(pipe->list, pipe->items[i], 1);
        pipe->ids[index] = pcpu_this_cid();
        __atomic_store_n(&pipe->turn, !index, __ATOMIC_RELEASE);
    }
}

TEST(few_are_made_when_one_cpu_takes_and_another_gives_back)
{
    struct pipe pipe = {.list = create(BATCH)};

    threads_run(2, take_or_give_back, &pipe);
    finish(pipe.list);
    if (pipe.ids[0] == pipe.ids[1])
        test_skip("the two threads had one id");
    ck_assert_int_le(nr_made, IN_USE + 2 * BATCH * (pcpu_nr_cpus() < 4 ? pcpu_nr_cpus() : 4));
}

static void churn(void *list, int index)
{
    struct rng rng = rng_start((uint64_t)index);
    struct item *held[IN_USE] = {0};

    /* NOLINTNEXTLINE(clang-analyzer-unix.Malloc): it loses track of an array at a random index. */
    for (int step = test_is_brief() || UNDER_SANITIZER ? 50000 : 1000000; step > 0; step--) {
        struct item **place = &held[rng_below(&rng, IN_USE)];

        if (*place)
            put(list, *place, index + 1);
        *place = *place ? NULL : get(list, index + 1);
    }
    for (int i = 0; i < IN_USE; i++)
        if (held[i])
            put(list, held[i], index + 1);
}

TEST_LOOP(no_node_is_lost_or_given_to_two_threads, 2)
{
    struct pcpu_freelist *list = create(_i ? BATCH : 1);

    threads_run(6, churn, list);
    finish(list);
}
