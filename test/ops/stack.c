/* The per-CPU stack. */
#include "ops/interrupt.h"

#include <pcpu/pcpu.h>
#include <sys/mman.h>

/* With few nodes the same addresses recur often, which provokes the ABA problem. */
enum {
    NODES = 12
};

struct item {
    struct pcpu_stack_node node;
    bool held;
    uint64_t trips, trips_again; /* plain memory, which only the stack orders */
};

struct fixture {
    struct pcpu_stack *stack;
    struct item items[NODES];
    unsigned steps[INTERRUPTED_THREADS];
};

static void fixture_init(struct fixture *fixture)
{
    *fixture = (struct fixture){.stack = pcpu_new(struct pcpu_stack)};
    for (int i = 0; i < NODES; i++)
        pcpu_stack_push(fixture->stack, &fixture->items[i].node);
}

static struct pcpu_stack_node *drain(struct pcpu_stack *stack)
{
    struct pcpu_stack_node *nodes;

    require(pcpu_stack_drain(stack, &nodes) == 0);
    return nodes;
}

static void skip_unless_drain_works(void)
{
    unsigned paths = pcpu_paths();

    if (paths & PCPU_PATH_RSEQ && !(paths & PCPU_PATH_RSEQ_ARRAYS))
        test_skip("membarrier() is refused");
}

static struct item *claim(struct pcpu_stack_node *node)
{
    struct item *item = (struct item *)node;

    require_msg(!item || !__atomic_exchange_n(&item->held, true, __ATOMIC_RELAXED),
                "a node was handed out twice");
    return item;
}

static void put_back(struct fixture *fixture, struct item *item)
{
    if (!item)
        return;
    require(item->trips++ == item->trips_again++);
    __atomic_store_n(&item->held, false, __ATOMIC_RELAXED);
    pcpu_stack_push(fixture->stack, &item->node);
}

static void put_all_back(struct fixture *fixture, struct pcpu_stack_node *nodes)
{
    while (nodes) {
        struct item *item = claim(nodes);

        nodes = nodes->next;
        put_back(fixture, item);
    }
}

/* Leaves the same node on top with another below it, which is an interrupted pop's ABA case. */
static void reorder(void *context, int index)
{
    struct fixture *fixture = context;
    struct item *items[3];

    (void)index;
    for (int i = 0; i < 3; i++)
        items[i] = claim(pcpu_stack_pop(fixture->stack));
    put_back(fixture, items[1]);
    put_back(fixture, items[2]);
    put_back(fixture, items[0]);
}

static void reorder_or_take_all(void *context, int index)
{
    struct fixture *fixture = context;

    if (fixture->steps[index]++ % 8)
        reorder(fixture, index);
    else
        put_all_back(fixture, pcpu_stack_take_all(fixture->stack));
}

static void reorder_or_drain(void *context, int index)
{
    struct fixture *fixture = context;

    if (fixture->steps[index]++ % 64)
        reorder(fixture, index);
    else
        put_all_back(fixture, drain(fixture->stack));
}

static void drain_and_refill(void *context, int index)
{
    struct fixture *fixture = context;

    (void)index;
    put_all_back(fixture, drain(fixture->stack));
}

static const struct {
    thread_body *step, *in_handler;
} mixes[] = {
    {reorder, reorder},
    {reorder_or_take_all, reorder},
    {reorder_or_drain, reorder},
    {reorder, drain_and_refill},
};

TEST_LOOP(no_node_is_lost_or_doubled_under_interrupts, COUNT_OF(mixes))
{
    struct fixture fixture;
    int found = 0;

    skip_unless_drain_works();
    fixture_init(&fixture);
    run_interrupted(mixes[_i].step, mixes[_i].in_handler, &fixture);
    for (struct pcpu_stack_node *node = drain(fixture.stack); claim(node); node = node->next)
        found++;
    ck_assert_int_eq(found, NODES);
}

TEST(an_empty_stack_gives_nothing)
{
    struct pcpu_stack *stack = pcpu_new(struct pcpu_stack);

    ck_assert_ptr_null(pcpu_stack_pop(stack));
    ck_assert_ptr_null(pcpu_stack_take_all(stack));
    ck_assert_ptr_null(drain(stack));
}

TEST(nodes_come_off_newest_first)
{
    struct pcpu_stack_node *node;
    struct fixture fixture;

    pin(1);
    fixture_init(&fixture);
    ck_assert_ptr_eq(pcpu_stack_pop(fixture.stack), &fixture.items[NODES - 1]);
    node = pcpu_stack_take_all(fixture.stack);
    for (int i = NODES - 2; i >= 0; i--, node = node->next)
        require(node == &fixture.items[i].node);
    ck_assert_ptr_null(node);
    ck_assert_ptr_null(pcpu_stack_pop(fixture.stack));
}

TEST(only_a_drain_reaches_another_cpus_nodes)
{
    struct pcpu_stack *stack = pcpu_new(struct pcpu_stack);
    struct pcpu_stack_node here, there, *nodes;

    if (allowed_cpu_count() < 2)
        test_skip("only one CPU is allowed");
    pin(1);
    pcpu_stack_push(stack, &there);
    pin(0);
    ck_assert_ptr_null(pcpu_stack_pop(stack));
    ck_assert_ptr_null(pcpu_stack_take_all(stack));
    pcpu_stack_push(stack, &here);
    skip_unless_drain_works();
    nodes = drain(stack);
    ck_assert_ptr_eq(nodes->next, nodes == &here ? &there : &here);
    ck_assert_ptr_null(nodes->next->next);
    ck_assert_ptr_null(drain(stack));
}

static void push_new_node(struct pcpu_stack *stack)
{
    void *node = mmap(NULL, 1, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    require(node != MAP_FAILED);
    pcpu_stack_push(stack, node);
}

static void pop_and_push(void *stack, int index)
{
    struct pcpu_stack_node *node = pcpu_stack_pop(stack);

    (void)index;
    if (node)
        pcpu_stack_push(stack, node);
}

static void replace_top(void *stack, int index)
{
    struct pcpu_stack_node *node = pcpu_stack_pop(stack);

    (void)index;
    if (node) {
        push_new_node(stack); /* first, so that it gets another address */
        require(munmap(node, 1) == 0);
    }
}

/* An interrupted pop that went on to read its node's link would fault. */
TEST(a_node_may_be_unmapped_once_it_is_off)
{
    struct pcpu_stack *stack = pcpu_new(struct pcpu_stack);
    int found = 0;

    skip_unless_drain_works();
    for (int i = 0; i < NODES; i++) {
        pin(i);
        push_new_node(stack);
    }
    run_interrupted(pop_and_push, replace_top, stack);
    for (struct pcpu_stack_node *node = drain(stack); node; node = node->next)
        found++;
    ck_assert_int_eq(found, NODES);
}
