/* The list of all allocators, through which fork() and the dumps reach them. */
#include "allocator/fork.h"

#include "cpu/cpu.h"

static struct lock registry_lock;
static struct list allocators = {&allocators, &allocators}; /* Defaults first, then by age. */
static struct list *last_default = &allocators;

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

void registry_at_fork(enum fork_phase phase)
{
    if (phase == FORK_PREPARE)
        lock_at_fork(&registry_lock, phase);
    allocators_at_fork(phase);
    if (phase != FORK_PREPARE)
        lock_at_fork(&registry_lock, phase);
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
    fork_install_handlers();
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
    fork_install_handlers();
    lock_acquire(&registry_lock, LOCK_REGISTRY);
    if (!allocator->ready) {
        init();
        insert_after(last_default, allocator);
        last_default = &allocator->in_registry;
        if (allocator->type->default_may_be_malloc)
            fork_take_streams_first();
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
