/* The list of all allocators, and the fork handlers that hold their locks across fork(). */
#include "allocator/allocator.h"

#include "cpu/cpu.h"
#include "os/streams.h"

#include <pthread.h>

static struct lock registry_lock;
static struct list allocators = {&allocators, &allocators}; /* Defaults first, then by age. */
static struct list *last_default = &allocators;

static bool needs_streams; /* fork() takes glibc's list of streams before our locks. */
static bool holds_streams; /* The fork in progress did. It is under the registry's lock. */

static struct allocator *allocator_at(const struct list *node)
{
    return container_of(node, struct allocator, in_registry);
}

static void allocator_at_fork(struct allocator *allocator, enum fork_phase phase)
{
    arrays_at_fork(&allocator->arrays, phase);
    if (allocator->type->at_fork)
        allocator->type->at_fork(allocator, phase);
    arena_at_fork(&allocator->arena, phase);
}

/* No other thread holds these locks of two allocators at once, so any order of them will do. */
static void allocators_at_fork(enum fork_phase phase)
{
    list_for_each(node, &allocators)
        allocator_at_fork(allocator_at(node), phase);
}

static void before_fork(void)
{
    bool with_streams = load_relaxed(&needs_streams);

    if (with_streams)
        os_streams_at_fork(FORK_PREPARE);
    lock_at_fork(&registry_lock, FORK_PREPARE);
    holds_streams = with_streams;
    allocators_at_fork(FORK_PREPARE);
}

static void after_fork(enum fork_phase phase)
{
    bool with_streams = holds_streams;

    allocators_at_fork(phase);
    lock_at_fork(&registry_lock, phase);
    if (with_streams)
        os_streams_at_fork(phase);
}

static void after_fork_in_parent(void)
{
    after_fork(FORK_PARENT);
}

static void after_fork_in_child(void)
{
    after_fork(FORK_CHILD);
}

/* pthread_once() would deadlock: pthread_atfork() may call malloc(), which may come back here. */
__attribute__((constructor(101))) static void install_fork_handlers(void)
{
    static bool installed;
    int saved = errno;

    if (!__atomic_exchange_n(&installed, true, __ATOMIC_RELAXED))
        pthread_atfork(before_fork, after_fork_in_parent, after_fork_in_child);
    errno = saved;
}

/* An allocator that a fork handler makes joins the fork, so that it too is frozen and released. */
static void insert_after(struct list *at, struct allocator *allocator)
{
    list_insert_after(at, &allocator->in_registry);
    if (lock_is_held_for_fork(&registry_lock))
        allocator_at_fork(allocator, FORK_PREPARE);
}

void registry_add(struct allocator *allocator)
{
    install_fork_handlers();
    lock_acquire(&registry_lock, LOCK_REGISTRY);
    insert_after(allocators.prev, allocator);
    lock_release(&registry_lock, LOCK_REGISTRY);
}

void registry_remove(struct allocator *allocator)
{
    lock_acquire(&registry_lock, LOCK_REGISTRY);
    list_remove(&allocator->in_registry);
    lock_release(&registry_lock, LOCK_REGISTRY);
}

void registry_init_default(struct allocator *allocator, void (*init)(void))
{
    cpu_init();
    install_fork_handlers();
    lock_acquire(&registry_lock, LOCK_REGISTRY);
    if (!allocator->ready) {
        init();
        insert_after(last_default, allocator);
        last_default = &allocator->in_registry;
        if (allocator->type->default_may_be_malloc)
            store_relaxed(&needs_streams, true);
        __atomic_store_n(&allocator->ready, true, __ATOMIC_RELEASE);
    }
    lock_release(&registry_lock, LOCK_REGISTRY);
}

void registry_for_each(void (*visit)(struct allocator *allocator, void *context), void *context)
{
    lock_acquire(&registry_lock, LOCK_REGISTRY);
    list_for_each(node, &allocators)
        visit(allocator_at(node), context);
    lock_release(&registry_lock, LOCK_REGISTRY);
}
