/* Hooks that give a pool or a heap its memory in place of mmap(). */
#ifndef PCPU_HOOKS_H
#define PCPU_HOOKS_H

#include <stddef.h>

/*
 * Any thread may call a hook, under no lock that fork() takes. A hook may use malloc(), stdio,
 * locks of its own, the default pool and older pools and heaps. It must not call into the pool or
 * heap that it serves, nor wait for a thread that does. So a thread must not call that pool or heap
 * while it holds a lock that a hook takes. A heap's hooks may run at the same time.
 *
 * If map() returns shared memory, sums include the adds of forked processes. But the allocator's
 * metadata is then shared and its locks are not, so a child must not allocate, free, trim, check or
 * destroy there, nor take statistics of it, and no other thread may do those during the fork. A
 * pool with `shared` set has no such rules.
 */
struct pcpu_hooks {
    /*
     * Returns `bytes` of zeroed, writable, page-aligned memory, or NULL. `bytes` includes room to
     * align the range, which is never touched.
     */
    void *(*map)(size_t bytes, void *context);
    /* Takes back exactly what one call to map() gave. Set both or neither. */
    void (*unmap)(void *address, size_t bytes, void *context);
    /*
     * Optional: gives up whole pages and returns 0 if they now read as zero. Without it,
     * memory goes back a whole range at a time.
     */
    int (*discard)(void *address, size_t bytes, void *context);
    void *context;
};

#endif
