/*
 * A quarantine delays the reuse of freed objects, so that a stale pointer leads to poisoned memory
 * and not to another object. It is a queue outside the objects, bounded in objects and in bytes.
 * Like an object in an array, one that waits here is allocated as far as the arena knows.
 *
 * The lock is held while an object goes back to the arena. So after quarantine_empty(), every
 * object that was put before it can be found there.
 */
#ifndef PCPU_AUDIT_QUARANTINE_H
#define PCPU_AUDIT_QUARANTINE_H

#include "os/lock.h"

#define QUARANTINE_OBJECTS 4096

struct quarantined {
    void *object;
    size_t bytes; /* Of all its active copies. */
    unsigned class;
};

struct quarantine {
    size_t max_bytes; /* It is 0 if there is no quarantine. */
    void (*release)(struct quarantine *quarantine, unsigned class, void *object);
    struct lock lock;          /* It has the rank of the arrays' lock. */
    struct quarantined *slots; /* A ring, which the first quarantine_put() maps. */
    size_t oldest, count, bytes;
};

static inline bool quarantine_is_on(const struct quarantine *quarantine)
{
    return unlikely(quarantine->max_bytes);
}

/*
 * Adds an object, and releases the oldest ones to make room. It returns false if the object is too
 * large, if the ring cannot be mapped, or if `*nr_drains` is not 0. Keeps errno.
 */
bool quarantine_put(struct quarantine *quarantine, struct quarantined entry,
                    const unsigned *nr_drains);

/* Releases every object. True if there was any. */
bool quarantine_empty(struct quarantine *quarantine);

/* The objects whose class, modulo `nr_classes`, is `class`. */
size_t quarantine_count(struct quarantine *quarantine, unsigned class, unsigned nr_classes);

/* Forgets every object, and unmaps the ring. No other thread is freeing. */
void quarantine_forget(struct quarantine *quarantine);

#endif
