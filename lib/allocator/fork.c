/*
 * The fork handlers, which hold every allocator's locks across fork().
 *
 * A thread may call pcpu while it holds any lock of the program or any stream, so our locks have to
 * be the last that fork() takes. Prepare handlers run in the reverse order of their registration,
 * so ours have to be registered first. libpcpu.so is linked with -z initfirst for that. It cannot
 * be first if it comes by dlopen(), nor can libpcpu.a: then earlier handlers run while we hold our
 * locks. They may still call pcpu, since the forking thread can take each lock again.
 */
#include "allocator/internal.h"

#include "os/lock.h"

#include <pthread.h>
#include <unistd.h>

static bool needs_streams;
static bool holds_streams; /* The fork in progress took them. It is under the registry's lock. */

static void before_fork(void)
{
    bool with_streams = load_relaxed(&needs_streams);

    if (with_streams)
        os_streams_at_fork(FORK_PREPARE);
    registry_at_fork(FORK_PREPARE);
    holds_streams = with_streams;
}

static void after_fork(enum fork_phase phase)
{
    bool with_streams = holds_streams;

    registry_at_fork(phase);
    if (with_streams)
        os_streams_at_fork(phase);
}

static void after_fork_in_parent(void)
{
    after_fork(FORK_PARENT);
}

static void after_fork_in_child(void)
{
    after_fork(FORK_CHILD);
}

void fork_take_streams_first(void)
{
    store_relaxed(&needs_streams, true);
}

/* pthread_once() would deadlock: pthread_atfork() may call malloc(), which may come back here. */
void fork_install_handlers(void)
{
    static int installed; /* Not a bool: on RISC-V, exchanging a byte can need libatomic. */
    int saved = errno;

    if (__atomic_exchange_n(&installed, true, __ATOMIC_RELAXED))
        return;
    /*
     * glibc's own constructor sets `environ`, so if that is NULL no handler is earlier than ours.
     * An earlier one might wait for a thread that needs the list of streams.
     */
    if (!environ)
        fork_take_streams_first();
    pthread_atfork(before_fork, after_fork_in_parent, after_fork_in_child);
    errno = saved;
}

/* It is a function of its own, since GCC drops the priority of one that a header has declared. */
__attribute__((constructor(101))) static void at_load(void)
{
    fork_install_handlers();
}
