/*
 * The per-CPU stack, after the inline attempt.
 *
 * Without rseq a push is a compare-and-swap. A pop must read its node's `next` while nobody else
 * can take that node, so takers hold a lock, with signals blocked in case a handler wants it too.
 * With rseq only a drain needs the lock.
 *
 * fork() does not take these locks: a signal handler may wait for one while its thread holds any
 * other lock that fork() needs. One store commits each change to a stack, so a child only has to
 * free the locks, and to clear a `stopped` that it finds set while it holds the stack's lock.
 */
#include "cpu/active.h"
#include "ops/local.h"
#include "os/lock.h"
#include "os/memory.h"
#include "os/sync.h"

#include <errno.h>
#include <pcpu/stack.h>
#include <pthread.h>
#include <signal.h>
#include <string.h>

#define STRIPE_BITS 4

/* The kernel zeroes these in a child, before any signal handler or fork handler runs there. */
struct locks {
    struct {
        _Alignas(CACHE_LINE) struct lock lock;
    } stripes[1 << STRIPE_BITS];
    bool not_wiped; /* A child that finds this set has to zero the locks itself. */
};

static struct locks *process_locks;

/* Async-signal-safe, and keeps errno. Without memory it settles for locks that are never wiped. */
static struct locks *get_locks(void)
{
    static struct locks spare = {.not_wiped = true};
    struct locks *found = __atomic_load_n(&process_locks, __ATOMIC_ACQUIRE), *made;
    int saved = errno;

    if (likely(found))
        return found;
    made = os_map(sizeof(*made));
    if (made) {
        os_wipe_on_fork(made, sizeof(*made));
        made->not_wiped = true;
    }
    if (__atomic_compare_exchange_n(&process_locks, &found, made ? made : &spare, false,
                                    __ATOMIC_ACQ_REL, __ATOMIC_ACQUIRE))
        found = made ? made : &spare;
    else if (made)
        os_unmap(made, sizeof(*made));
    errno = saved;
    return found;
}

/* This serves where the advice is refused or ignored: before Linux 4.14, and in some sandboxes. */
static void after_fork_in_child(void)
{
    struct locks *locks = __atomic_load_n(&process_locks, __ATOMIC_ACQUIRE);

    if (locks && locks->not_wiped)
        memset(locks->stripes, 0, sizeof(locks->stripes));
}

/* The locks may first be needed in a signal handler, which cannot register this. */
__attribute__((constructor(101))) static void install_fork_handler(void)
{
    pthread_atfork(NULL, NULL, after_fork_in_child);
}

struct guard {
    struct lock *lock;
    sigset_t signals;
};

static void guard_enter(struct guard *guard, const struct pcpu_stack *stack)
{
    sigset_t all;

    guard->lock = &get_locks()->stripes[hash_mix(0, (uintptr_t)stack) >> (64 - STRIPE_BITS)].lock;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, &guard->signals);
    lock_acquire(guard->lock, LOCK_STACK);
}

static void guard_leave(struct guard *guard)
{
    lock_release(guard->lock, LOCK_STACK);
    pthread_sigmask(SIG_SETMASK, &guard->signals, NULL);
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
static struct local await_copy(struct pcpu_stack *stack)
{
    struct local local = local_of(stack);
    struct pcpu_stack *copy = local.copy;
    struct guard guard;

    if (load_relaxed(&copy->stopped)) {
        guard_enter(&guard, stack);
        /* It is still set only if the drain was in progress when the parent forked. */
        __atomic_store_n(&copy->stopped, 0, __ATOMIC_RELEASE);
        guard_leave(&guard);
    }
    return local;
}

/* As swap_top(), by a sequence. */
static bool replace_top(struct local local, struct pcpu_stack_node *top,
                        struct pcpu_stack_node *with)
{
    struct pcpu_stack *copy = local.copy;

    return local_store_if(local, &copy->top, (intptr_t)top, (intptr_t)with, &copy->stopped, 0);
}

void pcpu_abi_stack_push_slow(struct pcpu_stack *stack, struct pcpu_stack_node *node)
{
    for (;;) {
        struct local local = await_copy(stack);
        struct pcpu_stack *copy = local.copy;
        struct pcpu_stack_node *top = load_relaxed(&copy->top);

        node->next = top;
        if (cpu_config.rseq ? replace_top(local, top, node) : swap_top(copy, &top, node))
            return;
    }
}

/* Takes the caller's top node, or with `all` its whole list. */
ALWAYS_INLINE struct pcpu_stack_node *take(struct pcpu_stack *stack, bool all)
{
    for (;;) {
        struct local local = await_copy(stack);
        struct pcpu_stack *copy = local.copy;
        struct pcpu_stack_node *top;

        if (!cpu_config.rseq)
            return take_guarded(copy, all);
        top = load_relaxed(&copy->top);
        if (!top || (all ? replace_top(local, top, NULL)
                         : pcpu_rseq_leave(pcpu_rseq_unlink(local.field, local.id, copy, top))))
            return top;
    }
}

struct pcpu_stack_node *pcpu_abi_stack_pop_slow(struct pcpu_stack *stack)
{
    return take(stack, false);
}

struct pcpu_stack_node *pcpu_stack_take_all(struct pcpu_stack *stack)
{
    return take(stack, true);
}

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

    range_for_each_active(cpu, range_of(stack)) {
        struct pcpu_stack *copy = pcpu_rseq_copy(stack, cpu);

        if (load_relaxed(&copy->top)) {
            store_relaxed(&copy->stopped, 1);
            any = true;
        }
    }
    if (any)
        fenced = os_fence();
    range_for_each_active(cpu, range_of(stack)) {
        struct pcpu_stack *copy = pcpu_rseq_copy(stack, cpu);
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

    object_range(stack);
    *nodes = NULL;
    if (cpu_config.rseq) {
        guard_enter(&guard, stack);
        drained = drain_by_fence(stack, nodes);
        guard_leave(&guard);
    } else {
        range_for_each_active(cpu, range_of(stack))
            nodes = append(nodes, take_guarded(pcpu_rseq_copy(stack, cpu), true));
    }
    return drained ? 0 : -1;
}
