/* The list of all allocators, through which fork() and the dumps reach them. */
#include "allocator/internal.h"

#include "cpu/cpu.h"
#include "os/init.h"
#include "os/process.h"
#include "os/sync.h"

static struct lock registry_lock;
static struct list allocators = {&allocators, &allocators}; /* Defaults first, then by age. */
static struct list *last_default = &allocators;

/* The state of registry_for_each_pinned(). Only the end of a pin needs no lock. */
static struct {
    struct list *next;
    struct allocator *pinned;
    uint64_t process;
} walk;

static struct allocator *allocator_at(const struct list *node)
{
    return container_of(node, struct allocator, in_registry);
}

static void allocator_at_fork(struct allocator *allocator, enum fork_phase phase)
{
    if (quarantine_is_on(&allocator->audit.quarantine))
        lock_at_fork(&allocator->audit.quarantine.lock, phase);
    arrays_at_fork(&allocator->arrays, phase);
    if (allocator->type->at_fork)
        allocator->type->at_fork(allocator, phase);
    arena_at_fork(&allocator->arena, phase);
}

void registry_at_fork(enum fork_phase phase)
{
    if (phase == FORK_PREPARE)
        lock_at_fork(&registry_lock, phase);
    else
        profile_at_fork(phase);
    if (phase == FORK_CHILD)
        store_relaxed(&walk.pinned, NULL);
    /* No other thread holds these locks of two allocators at once, so any order will do. */
    list_for_each(node, &allocators)
        allocator_at_fork(allocator_at(node), phase);
    if (phase == FORK_PREPARE)
        profile_at_fork(phase);
    else
        lock_at_fork(&registry_lock, phase);
}

/* An allocator that a fork handler makes joins the fork, so that it too is frozen and released. */
static void insert_after(struct list *at, struct allocator *allocator)
{
    static uint64_t last_id;

    allocator->id = ++last_id;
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
    pcpu_private_startup_finish();
}

void registry_remove(struct allocator *allocator)
{
    lock_acquire(&registry_lock, LOCK_REGISTRY);
    debug_assert(load_relaxed(&walk.pinned) != allocator);
    if (walk.next == &allocator->in_registry)
        walk.next = walk.next->next;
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
        if (allocator->may_be_malloc)
            fork_take_streams_first();
        __atomic_store_n(&allocator->ready, true, __ATOMIC_RELEASE);
    }
    lock_release(&registry_lock, LOCK_REGISTRY);
    pcpu_private_startup_finish();
}

void registry_for_each(void (*visit)(struct allocator *allocator, void *context), void *context)
{
    lock_acquire(&registry_lock, LOCK_REGISTRY);
    list_for_each(node, &allocators)
        visit(allocator_at(node), context);
    lock_release(&registry_lock, LOCK_REGISTRY);
}

void registry_register_cpus(void)
{
    int saved = errno;

    if (lock_acquire_or_give_up(&registry_lock, LOCK_REGISTRY)) {
        list_for_each(node, &allocators)
            audit_register_cpus(&allocator_at(node)->audit, &allocator_at(node)->arena);
        lock_release(&registry_lock, LOCK_REGISTRY);
    }
    errno = saved;
}

void registry_for_each_pinned(void (*visit)(struct allocator *allocator))
{
    uint64_t process = os_process_id();

    lock_acquire(&registry_lock, LOCK_REGISTRY);
    walk.process = process;
    for (walk.next = allocators.next; walk.next != &allocators;) {
        struct allocator *allocator = allocator_at(walk.next);

        walk.next = walk.next->next;
        if (allocator->exclusions)
            continue;
        store_relaxed(&walk.pinned, allocator);
        lock_release(&registry_lock, LOCK_REGISTRY);
        visit(allocator);
        shadow_release(&walk);
        __atomic_store_n(&walk.pinned, NULL, __ATOMIC_RELEASE);
        lock_acquire(&registry_lock, LOCK_REGISTRY);
    }
    lock_release(&registry_lock, LOCK_REGISTRY);
}

static bool is_pinned(const struct allocator *allocator)
{
    bool pinned = __atomic_load_n(&walk.pinned, __ATOMIC_ACQUIRE) == allocator;

    shadow_acquire(&walk);
    return pinned;
}

/*
 * A fork handler holds locks that the background thread's visit may need, so it drops them while it
 * waits. In a child that thread is gone, and the pin is just removed.
 */
void registry_exclude(struct allocator *allocator)
{
    bool drops_locks;

    lock_acquire(&registry_lock, LOCK_REGISTRY);
    allocator->exclusions++;
    lock_release(&registry_lock, LOCK_REGISTRY);
    drops_locks = lock_is_held_for_fork(&registry_lock) && is_pinned(allocator);
    if (drops_locks) {
        bool in_child = walk.process != os_process_id();

        if (in_child)
            store_relaxed(&walk.pinned, NULL);
        profile_at_fork(in_child ? FORK_CHILD : FORK_PARENT);
        allocator_at_fork(allocator, in_child ? FORK_CHILD : FORK_PARENT);
    }
    while (is_pinned(allocator))
        os_sleep_briefly();
    if (drops_locks) {
        allocator_at_fork(allocator, FORK_PREPARE);
        profile_at_fork(FORK_PREPARE);
    }
}

void registry_exclude_in_child(struct allocator *allocator)
{
    debug_assert(lock_is_held_for_fork(&registry_lock));
    allocator->exclusions++;
}

void registry_include(struct allocator *allocator)
{
    lock_acquire(&registry_lock, LOCK_REGISTRY);
    allocator->exclusions--;
    lock_release(&registry_lock, LOCK_REGISTRY);
}
