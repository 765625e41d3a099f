#define PCPU_ABI_EXTERN_INLINE

#include "support/model/ops_model.h"

#include "support/expect.h"

#include <sys/param.h>

/* Inlines `function` or calls the library's export of it. Each has its own sequences. */
#define EITHER(choices, function, ...)          \
    (choose(choices, 2) ? function(__VA_ARGS__) \
                        : (__typeof__(function) *volatile){function}(__VA_ARGS__))

bool ops_model_open(struct ops_model *ops)
{
    static const struct ops_model_copy initial = {.words.min_u64 = UINT64_MAX};

    *ops = (struct ops_model){
        .copies = pcpu_alloc_init(sizeof(initial), 0, &initial),
        .words = initial.words,
    };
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

static void push_or_pop(struct ops_model *ops, struct choices *choices, size_t index)
{
    if (ops->pushed[index]) {
        const struct pcpu_stack_node *node = EITHER(choices, pcpu_stack_pop, &ops->copies->stack);

        if (node)
            mark_popped(ops, ops->pushed, node);
    } else if (!ops->pushing[index]) {
        ops->pushing[index] = true;
        EITHER(choices, pcpu_stack_push, &ops->copies->stack, &ops->nodes[index]);
        ops->pushing[index] = false;
        ops->pushed[index] = true;
    }
}

static void add(struct ops_model *ops, struct choices *choices, int64_t n)
{
    /* One call meets both of its sequences: a counter is a word that goes by concurrency id. */
    bool by_cid = choose(choices, 2);
    int64_t *word = by_cid ? (int64_t *)ops->counter : &ops->copies->words.added;

    if (by_cid && choose(choices, 2))
        EITHER(choices, pcpu_counter_add, ops->counter, n);
    else if (choose(choices, 2))
        EITHER(choices, pcpu_add, word, n);
    else
        EITHER(choices, pcpu_add_u64, (uint64_t *)word, (uint64_t)n);
    *(by_cid ? &ops->counted : &ops->words.added) += n;
}

static void add_by_compare_store(struct ops_model *ops, struct choices *choices, int64_t n)
{
    int64_t *word = &ops->copies->words.swapped;

    if (choose(choices, 2))
        for (int64_t seen = 0; !EITHER(choices, pcpu_compare_store, word, &seen, seen + n);)
            continue;
    else
        for (uint64_t seen = 0;
             !EITHER(choices, pcpu_compare_store_u64, (uint64_t *)word, &seen, seen + n);)
            continue;
    ops->words.swapped += n;
}

static void add_narrow(struct ops_model *ops, struct choices *choices, uint32_t n)
{
    uint32_t *word = &ops->copies->words.narrow;

    if (choose(choices, 2))
        EITHER(choices, pcpu_add_u32, word, n);
    else
        for (uint32_t seen = 0; !EITHER(choices, pcpu_compare_store_u32, word, &seen, seen + n);)
            continue;
    ops->words.narrow += n;
}

static void add_or_exchange(struct ops_model *ops, struct choices *choices, int64_t n)
{
    int64_t *word = &ops->copies->words.swapped, change = n;

    switch (choose(choices, 4)) {
    case 0:
        expect(EITHER(choices, pcpu_add_return, word, n) >= n);
        break;
    case 1:
        expect(EITHER(choices, pcpu_add_return_u64, (uint64_t *)word, n) >= (uint64_t)n);
        break;
    case 2:
        change -= EITHER(choices, pcpu_exchange, word, n);
        break;
    default:
        change -= (int64_t)EITHER(choices, pcpu_exchange_u64, (uint64_t *)word, n);
    }
    ops->words.swapped += change;
}

/* Each value is `n` beyond the extreme so far. A rival may pass it before it is stored. */
static void store_extreme(struct ops_model *ops, struct choices *choices, int64_t n)
{
    struct ops_model_words *words = &ops->copies->words, *model = &ops->words;
    const struct ops_model_words next = {
        .max = model->max + n,
        .min = model->min - n,
        .max_u64 = model->max_u64 + n,
        .min_u64 = model->min_u64 - n,
    };

    switch (choose(choices, 4)) {
    case 0:
        EITHER(choices, pcpu_store_max, &words->max, next.max);
        model->max = MAX(model->max, next.max);
        break;
    case 1:
        EITHER(choices, pcpu_store_min, &words->min, next.min);
        model->min = MIN(model->min, next.min);
        break;
    case 2:
        EITHER(choices, pcpu_store_max_u64, &words->max_u64, next.max_u64);
        model->max_u64 = MAX(model->max_u64, next.max_u64);
        break;
    default:
        EITHER(choices, pcpu_store_min_u64, &words->min_u64, next.min_u64);
        model->min_u64 = MIN(model->min_u64, next.min_u64);
    }
}

void ops_model_step(struct ops_model *ops, struct choices *choices)
{
    size_t index = choose(choices, OPS_MODEL_NODES);
    int64_t n = (int64_t)index + 1;
    size_t choice = choose(choices, 40);

    if (choice < 7) {
        add(ops, choices, n);
    } else if (choice < 10) {
        add_by_compare_store(ops, choices, n);
    } else if (choice < 15) {
        store_extreme(ops, choices, n);
    } else if (choice < 17) {
        /* Quarters add up without rounding. */
        EITHER(choices, pcpu_add_double, &ops->copies->words.total, (double)n / 4);
        ops->words.total += (double)n / 4;
    } else if (choice < 30) {
        push_or_pop(ops, choices, index);
    } else if (choice < 31) {
        mark_list_popped(ops, ops->pushed, pcpu_stack_take_all(&ops->copies->stack));
    } else if (choice < 32) {
        (void)ops_model_drain(ops);
    } else if (choice < 35) {
        add_narrow(ops, choices, (uint32_t)-n);
    } else {
        add_or_exchange(ops, choices, n);
    }
    ops_model_verify(ops);
}

void ops_model_verify(const struct ops_model *ops)
{
    const struct ops_model_words *words = &ops->copies->words;
    struct ops_model left = *ops;

    expect(pcpu_sum(&words->added) == ops->words.added);
    expect(pcpu_sum(&words->swapped) == ops->words.swapped);
    expect(pcpu_sum_u32(&words->narrow) == ops->words.narrow);
    expect(pcpu_sum_double(&words->total) == ops->words.total);
    expect(pcpu_max(&words->max) == ops->words.max);
    expect(pcpu_min(&words->min) == ops->words.min);
    expect(pcpu_max_u64(&words->max_u64) == ops->words.max_u64);
    expect(pcpu_min_u64(&words->min_u64) == ops->words.min_u64);
    expect(pcpu_counter_sum(ops->counter) == ops->counted);
    pcpu_for_each_active(ops->copies, cpu)
        mark_list_popped(ops, left.pushed, pcpu_peek(ops->copies, cpu)->stack.top);
    expect_none(left.pushed);
}
