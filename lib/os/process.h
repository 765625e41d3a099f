/* The identity of the calling process and of the calling thread. Every call keeps errno. */
#ifndef PCPU_OS_PROCESS_H
#define PCPU_OS_PROCESS_H

#include "base/base.h"

#include <pcpu/internal/abi.h>

/* getpid(), past any wrapper. Our constructors run before the wrapper's library has been set up. */
int os_pid(void);

/*
 * It is never 0, and differs from the id of every process whose memory this one has inherited. A
 * pid does not: a container's first process and its child in a new PID namespace both have pid 1.
 *
 * The id is kept in a page that the kernel zeroes in every child (MADV_WIPEONFORK, Linux 4.14). So
 * it changes before any fork handler runs, and in a child of _Fork(), which runs none. On an older
 * kernel only the pid tells a child from its parent.
 */
uint64_t os_process_id(void);

/* A random number, the same throughout the process, that tells it from processes anywhere else. */
uint64_t os_process_tag(void);

enum {
    THREAD_ID_MASK = (1 << 29) - 1, /* Linux uses at most 22 bits. */
    THREAD_ID_UNKNOWN = THREAD_ID_MASK,
};

HIDDEN extern THREAD_LOCAL volatile uint32_t os_cached_thread_id;

uint32_t os_thread_id_slow(void);

/* Asks the kernel, for a child that shares its parent's thread pointer and then for the parent. */
PCPU_API void pcpu_private_renew_thread_id(void);

/* The kernel's id of the caller. It is never 0, makes no system call, and is async-signal-safe. */
static inline uint32_t os_thread_id(void)
{
    uint32_t id = os_cached_thread_id;

    return likely(id) ? id : os_thread_id_slow();
}

/* It differs from that of every other running thread, and stays the same across fork(). */
static inline uintptr_t os_thread_token(void)
{
    return (uintptr_t)&os_cached_thread_id;
}

/* A forked child calls this. */
static inline void os_thread_id_forget(void)
{
    os_cached_thread_id = 0;
}

#endif
