/* The set-up of the library, and the few facts that only the C library can tell. */
#ifndef PCPU_OS_INIT_H
#define PCPU_OS_INIT_H

#include "base/base.h"

#include <pcpu/internal/abi.h>

/* From the auxiliary vector. They are fixed by os_init(). */
struct os_facts {
    bool secure;              /* The program is set-uid, or the like. */
    uintptr_t first_stack;    /* An address in the main thread's stack. */
    size_t rseq_feature_size; /* How many bytes of the rseq area the kernel fills. */
    bool has_interpreter;     /* The program is dynamic, and was not started as `ld.so PROGRAM`. */
};

HIDDEN extern struct os_facts os_facts;

/* Sets up this layer and then calls `init_above`, once for the process. Keeps errno. */
void os_init(void (*init_above)(void));

/*
 * Work at load time that starts a thread.
 *
 * libpcpu.so is linked with -z initfirst, which the loader grants to the last library that asks.
 * Before glibc 2.34 libpthread asks too. If it was loaded earlier, our constructors run before its
 * own, when pthread_create() would crash. A task then waits for a later call.
 */
struct startup_task {
    void (*run)(void);
    struct startup_task *next;
};

void startup_add(struct startup_task *task);

/* Makes `function` a constructor that runs only once threads can be started. */
#define STARTUP_TASK(function)                                    \
    __attribute__((constructor)) static void add_##function(void) \
    {                                                             \
        static struct startup_task task = {.run = (function)};    \
                                                                  \
        startup_add(&task);                                       \
    }

/*
 * Runs the waiting tasks, if threads can be started by now. The caller holds no lock of pcpu. It is
 * called when an allocator is set up, when a worker is locked, and by libpcpu-malloc.so's
 * constructor.
 */
PCPU_API void pcpu_private_startup_finish(void);

#endif
