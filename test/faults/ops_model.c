#include "faults/ops_model.h"

#include "faults/expect.h"

bool ops_model_open(struct ops_model *ops)
{
    *ops = (struct ops_model){.copies = pcpu_new(struct ops_model_copy)};
    if (ops->copies && (ops->counter = pcpu_counter_create()))
        return true;
    expect(errno == ENOMEM);
    ops_model_close(ops);
    return false;
}

void ops_model_close(struct ops_model *ops)
{
    pcpu_counter_destroy(ops->counter);
    pcpu_free(ops->copies);
    *ops = (struct ops_model){0};
}

/* Requires that `pushed` records `node`, and clears that entry. */
static void mark_popped(const struct ops_model *ops, bool *pushed,
                        const struct pcpu_stack_node *node)
{
    size_t index = (size_t)(node - ops->nodes);

    expect(index < OPS_MODEL_NODES && pushed[index]);
    pushed[index] = false;
}

static void mark_list_popped(const struct ops_model *ops, bool *pushed,
                             const struct pcpu_stack_node *node)
{
    for (; node; node = node->next)
        mark_popped(ops, pushed, node);
}

static void expect_none(const bool *pushed)
{
    for (size_t i = 0; i < OPS_MODEL_NODES; i++)
        expect(!pushed[i]);
}

bool ops_model_drain(struct ops_model *ops)
{
    struct pcpu_stack_node *nodes;

    if (pcpu_stack_drain(&ops->copies->stack, &nodes) != 0)
        return false;
    mark_list_popped(ops, ops->pushed, nodes);
    expect_none(ops->pushed);
    return true;
}

static void push_or_pop(struct ops_model *ops, size_t index)
{
    if (ops->pushed[index]) {
        const struct pcpu_stack_node *node = pcpu_stack_pop(&ops->copies->stack);

        if (node)
            mark_popped(ops, ops->pushed, node);
    } else if (!ops->pushing[index]) {
        ops->pushing[index] = true;
        pcpu_stack_push(&ops->copies->stack, &ops->nodes[index]);
        ops->pushing[index] = false;
        ops->pushed[index] = true;
    }
}

void ops_model_step(struct ops_model *ops, struct choices *choices)
{
    size_t index = choose(choices, OPS_MODEL_NODES);
    int64_t n = (int64_t)index + 1;
    size_t choice = choose(choices, 32);

    if (choice < 4) {
        /* One call meets both of its sequences: a counter is a word that goes by concurrency id. */
        pcpu_add(choice % 2 ? (int64_t *)ops->counter : &ops->copies->added, n);
        *(choice % 2 ? &ops->counted : &ops->added) += n;
    } else if (choice < 8) {
        pcpu_counter_add(ops->counter, n);
        ops->counted += n;
    } else if (choice < 12) {
        for (int64_t seen = 0; !pcpu_compare_store(&ops->copies->swapped, &seen, seen + n);)
            continue;
        ops->swapped += n;
    } else if (choice < 30) {
        push_or_pop(ops, index);
    } else if (choice < 31) {
        mark_list_popped(ops, ops->pushed, pcpu_stack_take_all(&ops->copies->stack));
    } else {
        (void)ops_model_drain(ops);
    }
    ops_model_verify(ops);
}

void ops_model_verify(const struct ops_model *ops)
{
    struct ops_model left = *ops;

    expect(pcpu_sum(&ops->copies->added) == ops->added);
    expect(pcpu_sum(&ops->copies->swapped) == ops->swapped);
    expect(pcpu_counter_sum(ops->counter) == ops->counted);
    pcpu_for_each_active(ops->copies, cpu)
        mark_list_popped(ops, left.pushed, pcpu_peek(ops->copies, cpu)->stack.top);
    expect_none(left.pushed);
}
