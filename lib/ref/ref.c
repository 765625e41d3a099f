/*
 * The references are a split count (split/split.h), which the kill closes and settles for good. The
 * killer holds the first reference until then, so no earlier put can be the last.
 *
 * Once it is closed, each put sums the copies, and commits by a compare-and-exchange that also sets
 * RELEASED if the put is the last. It sums afresh because of late adds:
 *
 *  - A late get is made under another reference, and the put of that one sees it.
 *  - A late pcpu_ref_try_get() holds none. It therefore changes the shared word, which makes a put
 *    that has missed it sum again, and it fails if RELEASED was set first.
 *  - A late put is seen by any put after it. If it is itself the last, nothing is released.
 */
#include "os/report.h"
#include "os/shadow.h"
#include "split/split.h"

#include <pcpu/ref.h>

/* The low half of the shared word. The bits above RELEASED count tries that raced with the kill. */
#define RELEASED ((uint64_t)2)
#define ONE_RACE ((uint64_t)4)

struct pcpu_ref {
    struct split_count count;
    void (*release)(void *context);
    void *context;
};

_Static_assert(sizeof(struct pcpu_ref) <= CACHE_LINE, "split_create() allocates one line");

struct pcpu_ref *pcpu_ref_create(void (*release)(void *context), void *context)
{
    struct pcpu_ref *ref = release ? split_create() : fail_null(EINVAL);

    if (ref) {
        ref->count.shared = SPLIT_ONE;
        ref->release = release;
        ref->context = context;
    }
    return ref;
}

void pcpu_ref_destroy(struct pcpu_ref *ref)
{
    if (ref)
        split_destroy(&ref->count);
}

static NOINLINE void get_slow(struct pcpu_ref *ref)
{
    if (!split_add(&ref->count, SPLIT_ONE) && add_relaxed(&ref->count.shared, SPLIT_ONE) & RELEASED)
        report_fault(NULL, "get of a reference count that has been released", ref);
}

void pcpu_ref_get(struct pcpu_ref *ref)
{
    if (unlikely(!split_try_add(&ref->count, SPLIT_ONE)))
        get_slow(ref);
}

bool pcpu_ref_try_get(struct pcpu_ref *ref)
{
    if (unlikely(!split_try_add(&ref->count, SPLIT_ONE)) && !split_add(&ref->count, SPLIT_ONE))
        return false;
    return likely(!(split_load(&ref->count) & SPLIT_CLOSED)) ||
           !(__atomic_fetch_add(&ref->count.shared, ONE_RACE, __ATOMIC_SEQ_CST) & RELEASED);
}

static NOINLINE void put_slow(struct pcpu_ref *ref)
{
    uint64_t seen;
    bool last;

    shadow_release(ref);
    if (split_add(&ref->count, -SPLIT_ONE))
        return;
    seen = split_load(&ref->count);
    do {
        int32_t total = split_total(&ref->count, seen);

        if (total < 1 || seen & RELEASED)
            report_fault(NULL, "more puts than references", ref);
        last = total == 1;
    } while (!split_replace(&ref->count, &seen, (seen - SPLIT_ONE) | (last ? RELEASED : 0)));
    if (last) {
        shadow_acquire(ref);
        ref->release(ref->context);
    }
}

void pcpu_ref_put(struct pcpu_ref *ref)
{
    if (unlikely(!split_try_add(&ref->count, -SPLIT_ONE)))
        put_slow(ref);
}

void pcpu_ref_kill(struct pcpu_ref *ref)
{
    if (__atomic_fetch_or(&ref->count.shared, SPLIT_CLOSED, __ATOMIC_SEQ_CST) & SPLIT_CLOSED)
        report_fault(NULL, "second kill of a reference count", ref);
    split_settle(&ref->count);
    put_slow(ref);
}
