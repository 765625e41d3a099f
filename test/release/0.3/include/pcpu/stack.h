/*
 * An intrusive stack for each CPU. A zeroed per-CPU `struct pcpu_stack` is empty:
 *
 *     struct pcpu_stack *stack = pcpu_new(struct pcpu_stack);
 *
 * Every call is async-signal-safe and free of the ABA problem, and a node may be unmapped as soon
 * as it is off the stack. What was written to a node before its push is visible to its taker. The
 * pool must cover every possible CPU. A child of fork() finds every stack usable, without the nodes
 * that other threads had taken off it. In a pool with PCPU_INDEX_CID there is a stack for each
 * concurrency id instead. In one with PCPU_INDEX_USER, a call on the caller's stack aborts.
 */
#ifndef PCPU_STACK_H
#define PCPU_STACK_H

#include <pcpu/internal/rseq.h>

PCPU_BEGIN_DECLS

struct pcpu_stack_node {
    struct pcpu_stack_node *next;
};

/* The fields are the library's. */
struct pcpu_stack {
    struct pcpu_stack_node *top;
    int64_t stopped; /* non-zero while another CPU drains this copy */
};

/* What an inline operation calls when its one attempt does not commit. */
PCPU_API __attribute__((cold)) void pcpu_abi_stack_push_slow(struct pcpu_stack *stack,
                                                             struct pcpu_stack_node *node);
PCPU_API __attribute__((cold)) struct pcpu_stack_node *
pcpu_abi_stack_pop_slow(struct pcpu_stack *stack);

/* Finds the calling CPU's copy and its top. NULL if no sequence may run there. */
PCPU_INLINE struct pcpu_stack *pcpu_abi_stack_open(struct pcpu_stack *stack, ptrdiff_t field,
                                                   uint32_t *id, struct pcpu_stack_node **top)
{
    *id = pcpu_rseq_id(field);
    if (!pcpu_rseq_admits(stack, *id))
        return NULL;
    stack = PCPU_CAST(struct pcpu_stack *, pcpu_rseq_copy(stack, *id));
    *top = __atomic_load_n(&stack->top, __ATOMIC_RELAXED);
    return stack;
}

PCPU_INLINE bool pcpu_abi_stack_replace(struct pcpu_stack *copy, ptrdiff_t field, uint32_t id,
                                        struct pcpu_stack_node *top, struct pcpu_stack_node *with)
{
    return pcpu_rseq_leave(pcpu_rseq_store_if(field, id, &copy->top, PCPU_CAST(intptr_t, top),
                                              PCPU_CAST(intptr_t, with), &copy->stopped, 0));
}

PCPU_INLINE bool pcpu_abi_stack_try_push(struct pcpu_stack *stack, struct pcpu_stack_node *node)
{
    ptrdiff_t field = pcpu_rseq_field(stack);
    uint32_t id;
    struct pcpu_stack *copy = pcpu_abi_stack_open(stack, field, &id, &node->next);

    return copy && pcpu_abi_stack_replace(copy, field, id, node->next, node);
}

PCPU_INLINE bool pcpu_abi_stack_try_pop(struct pcpu_stack *stack, struct pcpu_stack_node **top)
{
    ptrdiff_t field = pcpu_rseq_field(stack);
    uint32_t id;
    struct pcpu_stack *copy = pcpu_abi_stack_open(stack, field, &id, top);

    return copy && (!*top || pcpu_rseq_leave(pcpu_rseq_unlink(field, id, copy, *top)));
}

/* Pushes `node` on the calling CPU's stack. */
PCPU_INLINE void pcpu_stack_push(struct pcpu_stack *stack, struct pcpu_stack_node *node)
{
    if (!PCPU_LIKELY(pcpu_abi_stack_try_push(stack, node)))
        pcpu_abi_stack_push_slow(stack, node);
}

/* Pops from the calling CPU's stack. NULL if that is empty, whatever other CPUs hold. */
PCPU_INLINE struct pcpu_stack_node *pcpu_stack_pop(struct pcpu_stack *stack)
{
    struct pcpu_stack_node *top;

    return PCPU_LIKELY(pcpu_abi_stack_try_pop(stack, &top)) ? top : pcpu_abi_stack_pop_slow(stack);
}

/* Empties the calling CPU's stack and returns its nodes, newest first, linked by `next`. */
PCPU_API struct pcpu_stack_node *pcpu_stack_take_all(struct pcpu_stack *stack);

/*
 * Empties every CPU's stack into one list at *nodes, while other threads go on using it. Costs an
 * interrupt of the process's running threads. Returns 0, or -1 with the errno of a refused
 * membarrier(), having taken nothing.
 */
PCPU_API int pcpu_stack_drain(struct pcpu_stack *stack, struct pcpu_stack_node **nodes);

PCPU_END_DECLS

#endif
