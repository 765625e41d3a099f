/*
 * The mappings of freed huge objects, which a heap keeps so that their pages need no new faults.
 *
 * A heap starts by keeping none. As with an arena's reserve, when memory that it unmapped is needed
 * again it learns to keep that much, and it forgets that for a mapping which stays unused for a
 * period. A fixed reserve replaces both rules: mappings are kept up to its size, for good.
 *
 * A mapping may be reused for a shorter object. Its tail is then kept too, for the object to grow
 * into or for the next one. Tails expire in the same way, and have a bound of their own.
 *
 * This file decides and makes no system call. The lock of the huge objects is held in every call.
 */
#ifndef PCPU_HEAP_KEPT_H
#define PCPU_HEAP_KEPT_H

#include "base/list.h"
#include "range/backing.h"

struct huge;

struct kept {
    struct list mappings; /* The last to be freed comes first. */
    struct list tails;    /* Live objects with a tail, the newest first. */
    size_t bytes, tail_bytes;
    size_t learned_bytes;    /* How much may be kept, unless the reserve is fixed. */
    size_t released_bytes;   /* What was unmapped for lack of room, and not needed again. */
    uint64_t released_at_ms; /* When that last grew. */
};

/* The arena's reserve, as far as it applies here. */
struct kept_rule {
    bool fixed;
    size_t bytes; /* It has a meaning only if the reserve is fixed. */
};

/* Adds a mapping. `live_bytes` are those of the heap's other huge objects. */
void kept_add(struct kept *kept, struct huge *huge, size_t live_bytes, uint64_t now_ms);

/*
 * Removes the mapping that best suits an object of `bytes`, among those of at most `most`. Returns
 * NULL if there is none. It learns from the bytes that are lacking.
 */
struct huge *kept_take(struct kept *kept, size_t bytes, size_t most);

/* Records the tail of an object that becomes live, if it has one, or forgets it again. */
void kept_add_tail(struct kept *kept, struct huge *huge);
void kept_remove_tail(struct kept *kept, struct huge *huge);

/*
 * Gives up one mapping or tail that is too old or too much, for the caller to unmap. A tail has no
 * base. Returns false if there is none.
 */
bool kept_evict(struct kept *kept, struct kept_rule rule, size_t live_bytes, uint64_t now_ms,
                struct backing *evicted);

void kept_forget(struct kept *kept);

#endif
