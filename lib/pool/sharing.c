#include "pool/sharing.h"

#include "os/process.h"

bool sharing_init(struct sharing *sharing)
{
    sharing->creator = os_process_id();
    sharing->cpus = cpu_shared_set();
    sharing->sum_reset_lock = sharing->cpus ? shared_lock_create() : NULL;
    return sharing->sum_reset_lock;
}

void sharing_destroy(struct sharing *sharing)
{
    if (sharing->sum_reset_lock)
        shared_lock_unmap(sharing->sum_reset_lock);
}

/* This is right even before our fork handler has run, and after _Fork(), which runs none. */
bool sharing_is_creator(const struct sharing *sharing)
{
    return sharing->creator == os_process_id();
}

/* A child forgets the creator, since before Linux 4.14 it or a descendant may get the same id. */
void sharing_at_fork(struct sharing *sharing, enum fork_phase phase)
{
    lock_at_fork(&sharing->private_lock, phase);
    if (phase == FORK_CHILD)
        sharing->creator = 0;
}

void sharing_lock(struct sharing *sharing)
{
    if (sharing->sum_reset_lock)
        shared_lock_acquire(sharing->sum_reset_lock);
    else
        lock_acquire(&sharing->private_lock, LOCK_OWNER);
}

void sharing_unlock(struct sharing *sharing)
{
    if (sharing->sum_reset_lock)
        shared_lock_release(sharing->sum_reset_lock);
    else
        lock_release(&sharing->private_lock, LOCK_OWNER);
}
