/*
 * A quota is a counter that is cheap to compare with a limit, like Linux's percpu_counter. Most
 * adds change only the caller's copy, and reach a shared estimate a batch at a time. Use one for
 * any gauge: unlike a plain counter's, its sum is right while threads both add and subtract.
 *
 * The *value* that a call sees is that of one moment during the call. It counts every add that had
 * returned by then, and none that began later. An add that was in progress counts whole or not at
 * all. As with pcpu_add(), another thread is sure to see an add only after some synchronisation.
 *
 * The *error bound* is 2 * batch for each concurrency id that is active in the counters' pool by
 * the end of the call, id 0 included. Quotas, free lists, read-write locks and reference counts use
 * that pool too. So it is at most 2 * pcpu_nr_cpus() * batch. It holds however many threads are
 * stopped in the middle of an add. The value must stay that far inside the range of int64_t.
 *
 * All calls but create and destroy are async-signal-safe, and wait for no other thread. A child
 * of fork() has its own quota, for which all of this holds. There an add that another thread had
 * begun counts whole or not at all. If a thread was in a sum or an add, the child's adds may all
 * write shared memory.
 */
#ifndef PCPU_QUOTA_H
#define PCPU_QUOTA_H

#include <pcpu/cpu.h>

PCPU_BEGIN_DECLS

struct pcpu_quota;

/*
 * A quota at zero. `batch` is from 1 to 2^40, and is rounded down to a power of two. An add of that
 * much or more always writes shared memory, so choose many times the usual add.
 * Errors: EINVAL (bad batch), ENOMEM.
 */
PCPU_API struct pcpu_quota *pcpu_quota_create(int64_t batch);

/* Does nothing for NULL. */
PCPU_API void pcpu_quota_destroy(struct pcpu_quota *quota);

/* Adds `n`, which may be negative. */
PCPU_API void pcpu_quota_add(struct pcpu_quota *quota, int64_t n);

/* The value to within the error bound, in constant time. It may have the wrong sign. */
PCPU_API int64_t pcpu_quota_read(const struct pcpu_quota *quota);

/* The value. It reads every active copy, and meanwhile adds write shared memory. */
PCPU_API int64_t pcpu_quota_sum(struct pcpu_quota *quota);

/*
 * -1, 0 or 1 as the value is below, at or above `limit`. It reads no copy if the two differ by
 * more than twice the error bound, and otherwise may sum.
 *
 * It starts with a full fence, so of two threads that each add and then compare, at least one
 * counts the other's add.
 */
PCPU_API int pcpu_quota_compare(struct pcpu_quota *quota, int64_t limit);

PCPU_END_DECLS

#endif
