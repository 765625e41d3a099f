/* A model of the per-CPU operations: words, a counter, a stack and their expected values. */
#ifndef TEST_SUPPORT_OPS_MODEL_H
#define TEST_SUPPORT_OPS_MODEL_H

#include "support/model/choices.h"

#include <pcpu/pcpu.h>

enum {
    OPS_MODEL_NODES = 16
};

struct ops_model_words {
    int64_t added, swapped, max, min;
    uint64_t max_u64, min_u64;
    double total;
    uint32_t narrow;
};

struct ops_model {
    struct ops_model_copy {
        struct ops_model_words words;
        struct pcpu_stack stack;
    } * copies;
    struct pcpu_counter *counter;
    struct ops_model_words words;
    int64_t counted;
    struct pcpu_stack_node nodes[OPS_MODEL_NODES];
    bool pushed[OPS_MODEL_NODES], pushing[OPS_MODEL_NODES];
};

/* False if refused with ENOMEM. */
bool ops_model_open(struct ops_model *ops);
void ops_model_close(struct ops_model *ops);

/* Makes one operation and checks its effect. Another may run while a sequence is aborted. */
void ops_model_step(struct ops_model *ops, struct choices *choices);

/* Drains the stack. False if that was refused, which must lose no node. */
bool ops_model_drain(struct ops_model *ops);
void ops_model_verify(const struct ops_model *ops);

#endif
