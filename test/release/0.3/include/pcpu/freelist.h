/*
 * A bounded free list, for objects that are costly to make. It links the program's own nodes.
 *
 * Each concurrency id keeps fewer than 2 * `batch` nodes. Beyond that a batch moves to one of 32
 * shared slots, where a get on any CPU finds it. So nodes flow back from a CPU that only puts to
 * one that only gets. If the slots are full, the batch is released.
 *
 * What was written to a node before its put is visible to whoever gets or releases it. No get or
 * put waits for another thread. A child of fork() finds the list usable, without the nodes of the
 * calls that other threads were making.
 */
#ifndef PCPU_FREELIST_H
#define PCPU_FREELIST_H

#include <pcpu/internal/abi.h>

PCPU_BEGIN_DECLS

struct pcpu_freelist;

/* The fields are the library's while the node is on a list, and need no initial value. */
struct pcpu_freelist_node {
    struct pcpu_freelist_node *next;
    size_t depth;
};

/*
 * An empty list. `release` disposes of a node that the list does not keep. A get, a put or the
 * destroy may call it, with no lock held; it must not use this list.
 * Errors: EINVAL (`batch` is not from 1 to 65,536, or `release` is NULL), ENOMEM.
 */
PCPU_API struct pcpu_freelist *
pcpu_freelist_create(size_t batch, void (*release)(void *context, struct pcpu_freelist_node *node),
                     void *context);

/* Releases every node and frees the list. No other thread may be using it. Takes NULL. */
PCPU_API void pcpu_freelist_destroy(struct pcpu_freelist *list);

/*
 * Takes a node. NULL, which is no error, if neither the caller's id nor the shared slots have one.
 * This call and the next are async-signal-safe if `release` is.
 */
PCPU_API struct pcpu_freelist_node *pcpu_freelist_get(struct pcpu_freelist *list);

/* Gives the list a node, from any thread. It cannot fail. */
PCPU_API void pcpu_freelist_put(struct pcpu_freelist *list, struct pcpu_freelist_node *node);

PCPU_END_DECLS

#endif
