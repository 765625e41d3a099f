/* The background thread, which gives unused memory back in a process that makes no calls. */
#ifndef PCPU_BACKGROUND_H
#define PCPU_BACKGROUND_H

#include <pcpu/internal/abi.h>

PCPU_BEGIN_DECLS

/*
 * Starts the thread, or stops it and waits for it to end. Either may be repeated. It is off unless
 * PCPU_BACKGROUND_THREAD=1 is set. A forked child gets a thread of its own. The thread leaves alone
 * the pools and heaps that have hooks. A fork handler that runs in the parent must not call this.
 * Some uses of setns() and unshare() fail while the thread runs, and work once it has been stopped.
 * Errors: EAGAIN (no thread could be made).
 */
PCPU_API int pcpu_set_background_thread(bool on);

PCPU_END_DECLS

#endif
