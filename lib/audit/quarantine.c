#include "audit/quarantine.h"

#include "os/memory.h"

#define RING_BYTES (QUARANTINE_OBJECTS * sizeof(struct quarantined))

/* Maps outside the lock, which frees need, and publishes under it, where `slots` is read. */
static bool map_ring(struct quarantine *quarantine)
{
    struct quarantined *slots;
    int saved = errno;
    bool is_first;

    if (load_relaxed(&quarantine->slots))
        return true;
    slots = os_map(RING_BYTES);
    lock_acquire(&quarantine->lock, LOCK_ARRAYS);
    is_first = !quarantine->slots;
    if (is_first)
        store_relaxed(&quarantine->slots, slots);
    lock_release(&quarantine->lock, LOCK_ARRAYS);
    if (slots && !is_first)
        os_unmap(slots, RING_BYTES);
    errno = saved;
    return slots;
}

static void release_oldest(struct quarantine *quarantine)
{
    struct quarantined *slot = &quarantine->slots[quarantine->oldest];

    quarantine->release(quarantine, slot->class, slot->object);
    quarantine->bytes -= slot->bytes;
    quarantine->oldest = (quarantine->oldest + 1) % QUARANTINE_OBJECTS;
    store_relaxed(&quarantine->count, quarantine->count - 1);
    slot->object = NULL; /* Memcheck would take it for a reference to the next object there. */
}

bool quarantine_put(struct quarantine *quarantine, struct quarantined entry,
                    const unsigned *nr_drains)
{
    bool waits;

    if (entry.bytes > quarantine->max_bytes || !map_ring(quarantine))
        return false;
    lock_acquire(&quarantine->lock, LOCK_ARRAYS);
    waits = !load_relaxed(nr_drains);
    if (waits) {
        while (quarantine->count == QUARANTINE_OBJECTS ||
               quarantine->bytes > quarantine->max_bytes - entry.bytes)
            release_oldest(quarantine);
        quarantine->slots[(quarantine->oldest + quarantine->count) % QUARANTINE_OBJECTS] = entry;
        quarantine->bytes += entry.bytes;
        store_relaxed(&quarantine->count, quarantine->count + 1);
    }
    lock_release(&quarantine->lock, LOCK_ARRAYS);
    return waits;
}

bool quarantine_empty(struct quarantine *quarantine)
{
    bool any;

    if (!quarantine_is_on(quarantine))
        return false;
    lock_acquire(&quarantine->lock, LOCK_ARRAYS);
    any = quarantine->count;
    while (quarantine->count)
        release_oldest(quarantine);
    lock_release(&quarantine->lock, LOCK_ARRAYS);
    return any;
}

size_t quarantine_count(struct quarantine *quarantine, unsigned class, unsigned nr_classes)
{
    size_t count = 0;

    if (!quarantine_is_on(quarantine))
        return 0;
    lock_acquire(&quarantine->lock, LOCK_ARRAYS);
    for (size_t i = 0; i < quarantine->count; i++)
        count +=
            quarantine->slots[(quarantine->oldest + i) % QUARANTINE_OBJECTS].class % nr_classes ==
            class;
    lock_release(&quarantine->lock, LOCK_ARRAYS);
    return count;
}

void quarantine_forget(struct quarantine *quarantine)
{
    if (!quarantine_is_on(quarantine))
        return;
    /* The lock keeps out the statistics, which may run in another thread at any time. */
    lock_acquire(&quarantine->lock, LOCK_ARRAYS);
    quarantine->bytes = 0;
    store_relaxed(&quarantine->count, 0);
    lock_release(&quarantine->lock, LOCK_ARRAYS);
    if (quarantine->slots)
        os_unmap(quarantine->slots, RING_BYTES);
    quarantine->slots = NULL;
}
