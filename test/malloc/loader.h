/* A child of fork() that has inherited the lock of dl_iterate_phdr() from another thread. */
#ifndef TEST_MALLOC_LOADER_H
#define TEST_MALLOC_LOADER_H

#include "support/support.h"

#include <link.h>
#include <signal.h>
#include <unistd.h>

struct locked_loader {
    int held;
    child_body *body;
    void *context;
};

static inline int loader_hold(struct dl_phdr_info *object, size_t bytes, void *loader)
{
    (void)object;
    (void)bytes;
    __atomic_store_n(&((struct locked_loader *)loader)->held, 1, __ATOMIC_RELEASE);
    while (!threads_stopping())
        usleep(100);
    return 1;
}

static inline void loader_iterate(void *loader, int index)
{
    (void)index;
    dl_iterate_phdr(loader_hold, loader);
}

static inline void loader_run_child(void *opaque)
{
    const struct locked_loader *loader = (const struct locked_loader *)opaque;

    require(signal(SIGALRM, SIG_DFL) != SIG_ERR);
    alarm(10); /* A child that waits for the lock ends here. */
    loader->body(loader->context);
}

/* Requires that `body` returns in such a child. */
static inline void run_with_loader_locked(child_body *body, void *context)
{
    struct locked_loader loader = {0, body, context};
    struct threads *holder = threads_start(1, loader_iterate, &loader);

    while (!__atomic_load_n(&loader.held, __ATOMIC_ACQUIRE))
        usleep(100);
    pid_t child = child_start(loader_run_child, &loader);
    threads_join(holder);
    child_join(child);
}

#endif
