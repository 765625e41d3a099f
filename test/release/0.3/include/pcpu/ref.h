/*
 * A reference count for a long-lived object that many threads use, like Linux's percpu_ref. Until
 * its owner *kills* it, a get or a put writes only the caller's copy, and nothing looks for zero.
 * After the kill they write shared memory, and the last put calls `release`.
 *
 * `release` runs once, in the thread of that put, and sees all that each holder did before its put.
 * Any thread may put a reference that another got. At most 2^31 - 1 may be held at a time.
 *
 * All calls but create and destroy are async-signal-safe if `release` is, and wait for no
 * other thread. A child of fork() has its own count, in which the references of the parent's
 * other threads are never put.
 *
 * If membarrier is refused from the start, gets and puts use an atomic on their own copy. If it is
 * refused later, the kill takes 20 ms longer. `release` is then still never early or repeated, but
 * it is missed if a hypervisor stalls the last put for all that time.
 */
#ifndef PCPU_REF_H
#define PCPU_REF_H

#include <pcpu/cpu.h>

PCPU_BEGIN_DECLS

struct pcpu_ref;

/* A count with one reference, which the kill drops. Errors: EINVAL (`release` is NULL), ENOMEM. */
PCPU_API struct pcpu_ref *pcpu_ref_create(void (*release)(void *context), void *context);

/*
 * Frees the count, and does not call `release`. That function may call this one. No other call on
 * the count may be running, but for puts that have dropped their references. NULL is ignored.
 */
PCPU_API void pcpu_ref_destroy(struct pcpu_ref *ref);

/* Takes a reference, also after the kill. The caller has one already. Aborts after the release. */
PCPU_FAST_API void pcpu_ref_get(struct pcpu_ref *ref);

/*
 * Takes a reference, or returns false once the count has been killed. The caller needs none, but
 * has to know that the count is not destroyed during the call.
 */
PCPU_FAST_API bool pcpu_ref_try_get(struct pcpu_ref *ref);

/* Drops a reference. Too many puts abort, but only from the kill on. */
PCPU_FAST_API void pcpu_ref_put(struct pcpu_ref *ref);

/* Drops the first reference, so it may call `release`. A second kill aborts. */
PCPU_API void pcpu_ref_kill(struct pcpu_ref *ref);

PCPU_END_DECLS

#endif
