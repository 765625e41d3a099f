/*
 * Code that was compiled against a release's headers runs on today's libraries: alone, and on the
 * same objects as code that was compiled against today's. This file too sees only the release's.
 */
#include "client.h"
#include "ops/interrupt.h"

#include <dlfcn.h>

enum {
    NODES = 64,
    DRAIN_EVERY = 256,
};

/* Today's client comes last, and is loaded only by the tests that mix it with the others. */
static const struct variant {
    const struct client *linked;
    const char *plugin, *symbol;
} variants[] = {
    {.linked = &client_c},
    {.plugin = C_PLUGIN, .symbol = "client_c"},
#ifdef CPP_PLUGIN
    {.linked = &client_cpp},
    {.plugin = CPP_PLUGIN, .symbol = "client_cpp"},
#endif
    {.plugin = TODAYS_PLUGIN, .symbol = "client_c"},
};

#define RELEASED (COUNT_OF(variants) - 1)

static const struct client *load(const struct variant *variant, void **handle)
{
    if (variant->linked)
        return variant->linked;
    *handle = dlopen(variant->plugin, RTLD_NOW);
    require_msg(*handle, "%s", dlerror());
    const struct client *client = dlsym(*handle, variant->symbol);
    require(client);
    return client;
}

TEST_LOOP(the_interface_gives_the_released_results, RELEASED)
{
    void *handle;

    pin(1);
    load(&variants[_i], &handle)->check_interface();
    require(pcpu_pool_check(NULL) == 0);
}

/* Each load gets new static variables, and what the plugin added to a shared word stays. */
TEST(a_plugin_can_be_unloaded_and_loaded_again)
{
    int64_t *word = pcpu_new(int64_t), loads = 0;

    pin(1);
    for (int round = 0; round < 3; round++) {
        for (size_t i = 0; i < RELEASED; i++) {
            void *handle;

            if (variants[i].linked)
                continue;
            const struct client *client = load(&variants[i], &handle);
            client->check_interface();
            client->add(word, 1);
            require(dlclose(handle) == 0);
            require(!dlopen(variants[i].plugin, RTLD_NOW | RTLD_NOLOAD));
            loads++;
        }
    }
    require(loads && pcpu_sum(word) == loads);
}

struct node {
    struct pcpu_stack_node link;
    bool popped;
};

struct shared {
    const struct client *clients[COUNT_OF(variants)];
    size_t count;
    int64_t *word, *static_word;
    struct pcpu_counter *counter;
    struct pcpu_stack *stack;
    struct node nodes[NODES];
    int64_t steps[INTERRUPTED_THREADS], signals[INTERRUPTED_THREADS];
};

/* Cases below RELEASED have one client each. The last case has them all, and today's. */
static void load_case(struct shared *shared, size_t index)
{
    void *handle;

    for (size_t i = 0; i < COUNT_OF(variants); i++)
        if (i == index || index == RELEASED)
            shared->clients[shared->count++] = load(&variants[i], &handle);
}

static const struct client *client_at(const struct shared *shared, int64_t turn)
{
    return shared->clients[(size_t)turn % shared->count];
}

static void count_once(struct shared *shared, const struct client *client)
{
    int64_t seen = 0;

    client->add(shared->word, 2);
    while (!client->compare_store(shared->word, &seen, seen + 1))
        ;
    client->add(shared->static_word, 5);
    client->counter_add(shared->counter, 7);
}

static void count_step(void *context, int index)
{
    struct shared *shared = context;

    count_once(shared, client_at(shared, shared->steps[index]++));
}

static void count_in_handler(void *context, int index)
{
    struct shared *shared = context;

    count_once(shared, client_at(shared, shared->signals[index]++));
}

TEST_LOOP(counts_stay_exact_among_threads_and_signals, RELEASED + 1)
{
    struct shared shared = {.word = pcpu_new(int64_t), .counter = pcpu_counter_create()};
    int64_t total = 0;

    require(shared.word && shared.counter);
    load_case(&shared, _i);
    shared.static_word = shared.clients[0]->static_word();
    run_interrupted(count_step, count_in_handler, &shared);

    for (int i = 0; i < INTERRUPTED_THREADS; i++)
        total += shared.steps[i] + shared.signals[i];
    ck_assert_int_eq(pcpu_sum(shared.word), 3 * total);
    ck_assert_int_eq(pcpu_sum(shared.static_word), 5 * total);
    for (size_t i = 0; i < shared.count; i++) {
        int64_t sum = 0;

        for (int cpu = 0; cpu < pcpu_nr_cpus(); cpu++)
            sum += *shared.clients[i]->ptr(shared.word, cpu);
        ck_assert_int_eq(sum, 3 * total);
        ck_assert_int_eq(shared.clients[i]->counter_sum(shared.counter), 7 * total);
    }
}

static void mark_popped(struct pcpu_stack_node *link)
{
    require_msg(!__atomic_exchange_n(&((struct node *)link)->popped, true, __ATOMIC_RELAXED),
                "a node came off the stack twice");
}

static void push_back(struct shared *shared, struct pcpu_stack_node *link, int64_t turn)
{
    __atomic_store_n(&((struct node *)link)->popped, false, __ATOMIC_RELAXED);
    client_at(shared, turn)->push(shared->stack, link);
}

/* One client pops a node, and the next pushes it. */
static void pop_and_push(struct shared *shared, int64_t turn)
{
    struct pcpu_stack_node *link = client_at(shared, turn)->pop(shared->stack);

    if (link) {
        mark_popped(link);
        push_back(shared, link, turn + 1);
    }
}

/* Returns the number of nodes. */
static int drain_and_push(struct shared *shared)
{
    struct pcpu_stack_node *list, *next;
    int count = 0;

    require(pcpu_stack_drain(shared->stack, &list) == 0);
    for (struct pcpu_stack_node *link = list; link; link = link->next)
        mark_popped(link);
    for (; list; list = next) {
        next = list->next;
        push_back(shared, list, count++);
    }
    return count;
}

static void stack_step(void *context, int index)
{
    struct shared *shared = context;

    if (++shared->steps[index] % DRAIN_EVERY == 0)
        drain_and_push(shared);
    else
        pop_and_push(shared, shared->steps[index]);
}

static void stack_in_handler(void *context, int index)
{
    struct shared *shared = context;

    pop_and_push(shared, shared->signals[index]++);
}

TEST_LOOP(a_drained_stack_loses_and_repeats_no_node, RELEASED + 1)
{
    struct shared shared = {.stack = pcpu_new(struct pcpu_stack)};

    require(shared.stack);
    load_case(&shared, _i);
    for (int i = 0; i < NODES; i++)
        push_back(&shared, &shared.nodes[i].link, i);
    run_interrupted(stack_step, stack_in_handler, &shared);
    ck_assert_int_eq(drain_and_push(&shared), NODES);
}
