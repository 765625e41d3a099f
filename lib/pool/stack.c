/*
 * The per-CPU stack, after the inline attempt.
 *
 * Without rseq a push is a compare-and-swap. A pop must read its node's `next` while nobody else
 * can take that node, so takers hold a lock, with signals blocked in case a handler wants it too.
 * With rseq only a drain needs the lock.
 */
#include "cpu/active.h"
#include "os/fence.h"
#include "os/lock.h"
#include "pool/local.h"

#include <errno.h>
#include <pcpu/stack.h>
#include <pthread.h>
#include <signal.h>

#define STRIPE_BITS 4

static struct {
    _Alignas(CACHE_LINE) struct lock lock;
} stripes[1 << STRIPE_BITS];

struct guard {
    struct lock *lock;
    sigset_t signals;
};

static void block_signals(sigset_t *old)
{
    sigset_t all;

    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, old);
}

static void guard_enter(struct guard *guard, const struct pcpu_stack *stack)
{
    guard->lock = &stripes[hash_mix(0, (uintptr_t)stack) >> (64 - STRIPE_BITS)].lock;
    block_signals(&guard->signals);
    lock_acquire(guard->lock, LOCK_STACK);
}

static void guard_leave(struct guard *guard)
{
    lock_release(guard->lock, LOCK_STACK);
    pthread_sigmask(SIG_SETMASK, &guard->signals, NULL);
}

static void at_fork(enum fork_phase phase)
{
    sigset_t signals;

    block_signals(&signals);
    for (size_t i = 0; i < COUNT_OF(stripes); i++)
        lock_at_fork(&stripes[i].lock, phase);
    pthread_sigmask(SIG_SETMASK, &signals, NULL);
}

static void before_fork(void)
{
    at_fork(FORK_PREPARE);
}

static void after_fork(void)
{
    at_fork(FORK_PARENT);
}

__attribute__((constructor(101))) static void install_fork_handlers(void)
{
    pthread_atfork(before_fork, after_fork, after_fork);
}

static bool swap_top(struct pcpu_stack *copy, struct pcpu_stack_node **top,
                     struct pcpu_stack_node *with)
{
    bool swapped;

    shadow_release(copy);
    swapped = __atomic_compare_exchange_n(&copy->top, top, with, false, __ATOMIC_ACQ_REL,
                                          __ATOMIC_ACQUIRE);
    shadow_acquire(copy);
    return swapped;
}

/* Takes the top node, or with `all` the whole list, by atomics. */
static struct pcpu_stack_node *take_guarded(struct pcpu_stack *copy, bool all)
{
    struct pcpu_stack_node *top;
    struct guard guard;

    if (!load_relaxed(&copy->top))
        return NULL;
    guard_enter(&guard, copy);
    top = __atomic_load_n(&copy->top, __ATOMIC_ACQUIRE);
    while (top && !swap_top(copy, &top, all ? NULL : top->next))
        ;
    guard_leave(&guard);
    return top;
}

/* The caller's copy. If a drain has stopped it, waits for that to end. */
static struct pcpu_stack *await_copy(struct pcpu_stack *stack)
{
    struct pcpu_stack *copy = local_copy(stack, false);
    struct guard guard;

    if (load_relaxed(&copy->stopped)) {
        guard_enter(&guard, stack);
        guard_leave(&guard);
    }
    return copy;
}

void pcpu_abi_stack_push(struct pcpu_stack *stack, struct pcpu_stack_node *node)
{
    do {
        struct pcpu_stack *copy = await_copy(stack);

        if (!cpu_config.rseq) {
            struct pcpu_stack_node *top = load_relaxed(&copy->top);

            do
                node->next = top;
            while (!swap_top(copy, &top, node));
            return;
        }
    } while (!pcpu_abi_stack_try_push(stack, node));
}

struct pcpu_stack_node *pcpu_abi_stack_pop(struct pcpu_stack *stack)
{
    struct pcpu_stack_node *top = NULL;

    do {
        struct pcpu_stack *copy = await_copy(stack);

        if (!cpu_config.rseq)
            return take_guarded(copy, false);
    } while (!pcpu_abi_stack_try_pop(stack, &top));
    return top;
}

struct pcpu_stack_node *pcpu_stack_take_all(struct pcpu_stack *stack)
{
    for (;;) {
        struct pcpu_stack *copy = await_copy(stack);
        struct pcpu_stack_node *top;
        uint32_t cpu;

        if (!cpu_config.rseq)
            return take_guarded(copy, true);
        copy = pcpu_abi_stack_open(stack, &cpu, &top);
        if (copy && (!top || pcpu_abi_stack_replace(copy, cpu, top, NULL)))
            return top;
    }
}

#define for_each_copy(copy, stack)                                \
    cpu_for_each_active(cpu, pcpu_abi_range_of(stack)->cpu_limit) \
        for (struct pcpu_stack * (copy) = pcpu_rseq_copy((stack), cpu); (copy); (copy) = NULL)

/* Puts `list` at *tail, and returns the link at its end. */
static struct pcpu_stack_node **append(struct pcpu_stack_node **tail, struct pcpu_stack_node *list)
{
    for (*tail = list; *tail;)
        tail = &(*tail)->next;
    return tail;
}

/* A sequence that read `stopped` as zero is restarted by the fence, and then sees it set. */
static bool drain_by_fence(struct pcpu_stack *stack, struct pcpu_stack_node **tail)
{
    bool fenced = true, any = false;

    for_each_copy(copy, stack) {
        if (load_relaxed(&copy->top)) {
            store_relaxed(&copy->stopped, 1);
            any = true;
        }
    }
    if (any)
        fenced = os_fence();
    for_each_copy(copy, stack) {
        struct pcpu_stack_node *list = NULL;

        if (!load_relaxed(&copy->stopped))
            continue;
        if (fenced)
            list = __atomic_exchange_n(&copy->top, NULL, __ATOMIC_ACQUIRE);
        __atomic_store_n(&copy->stopped, 0, __ATOMIC_RELEASE);
        tail = append(tail, list);
    }
    return fenced;
}

int pcpu_stack_drain(struct pcpu_stack *stack, struct pcpu_stack_node **nodes)
{
    struct guard guard;
    bool drained = true;

    *nodes = NULL;
    if (cpu_config.rseq) {
        guard_enter(&guard, stack);
        drained = drain_by_fence(stack, nodes);
        guard_leave(&guard);
    } else {
        for_each_copy(copy, stack)
            nodes = append(nodes, take_guarded(copy, true));
    }
    return drained ? 0 : -1;
}
