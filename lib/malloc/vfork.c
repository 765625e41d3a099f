/*
 * vfork() and clone() for a child that shares its parent's memory and thread pointer.
 *
 * Such a child sees the parent's rseq area, but the kernel gives it no registration. Its sequences
 * would never be restarted, and would run on an id that another thread now has. The parent is
 * suspended until the child calls exec or exits, so the registration is handed over instead:
 *
 *     parent:  block signals, unregister, start the child ...... register, restore signals
 *     child:                              register, restore signals, run
 *
 * The child then has ids of its own and is reached by the rseq fence, like any thread. Registering
 * makes every kernel rewrite the area, even one that otherwise does so only when an id changes.
 * Signals are blocked so that no handler runs without a registration. A thread's time-slice
 * extension ends with its registration, so the parent asks for it again. The child has none, as
 * after glibc's vfork().
 *
 * If a filter refuses the rseq call, the parent stays registered: see cpu/borrow.h.
 *
 * The child also sees the thread id that the parent keeps for its locks, so each renews that.
 */
#include "base/base.h"
#include "cpu/borrow.h"
#include "cpu/cpu.h"
#include "os/process.h"
#include "os/syscall.h"

#include <pcpu/cpu.h>
#include <pcpu/internal/rseq.h>
#include <sched.h>
#include <signal.h>
#include <stdarg.h>
#include <unistd.h>

/* No other C library registers an area. */
#if PCPU_RSEQ_SUPPORTED && defined(__GLIBC__)

#include "malloc/vfork.h"

#define RSEQ_MIN_BYTES 32 /* glibc registers this much even if __rseq_size is less. */
#define RSEQ_UNREGISTER 1 /* This and the next are flags of the system call. */
#define RSEQ_WITH_SLICE_EXTENSION 2
#define AREA_FLAGS 16 /* The offset of the area's `flags`. The next is a bit there. */
#define AREA_HAS_SLICE_EXTENSION (1 << 5)
#define ID_INVALID UINT32_MAX /* Every sequence misses on this id. */

enum handover_kind {
    HANDOVER_NONE, /* The caller does not use rseq. */
    HANDOVER_REGISTRATION,
    HANDOVER_REFUSED, /* A filter refuses the rseq call, so the child is a borrower. */
};

/* It is passed and returned in two registers, since the child of vfork() overwrites the stack. */
struct handover {
    uint64_t signal_mask;
    uint32_t kind;
    uint32_t parent_flags; /* What the parent registers with again. */
};

static uint32_t *area_field(ptrdiff_t offset)
{
    return (uint32_t *)(thread_pointer() + __rseq_offset + offset);
}

static bool is_registered(void)
{
    return getcpu_from_area() > pcpu_private_cpu_floor;
}

static bool call_rseq(uint32_t flags)
{
    return !os_syscall(SYS_rseq, area_field(0), max_size(__rseq_size, RSEQ_MIN_BYTES), flags,
                       RSEQ_SIGNATURE);
}

/*
 * If this is refused, the area is registered to no one, so it may be written. It holds either the
 * last ids of a child or a concurrency id of 0, on which a sequence would commit.
 */
static void register_area(uint32_t flags)
{
    if (call_rseq(flags) || (flags && call_rseq(0)))
        return;
    store_relaxed(area_field(PCPU_RSEQ_CPU_ID), ID_INVALID);
    store_relaxed(area_field(PCPU_RSEQ_MM_CID), ID_INVALID);
}

static uint64_t swap_signal_mask(uint64_t mask)
{
    uint64_t old = 0;

    os_syscall(SYS_rt_sigprocmask, SIG_SETMASK, &mask, &old, sizeof(mask));
    return old;
}

/* The assembly in vfork.h calls these two. */
HIDDEN struct handover handover_begin(void);
HIDDEN pid_t handover_end_vfork(long result, struct handover handover);

struct handover handover_begin(void)
{
    struct handover handover = {.kind = HANDOVER_NONE};
    int saved = errno;

    (void)pcpu_nr_cpus(); /* This sets up pcpu_abi if no constructor has yet. */
    if (pcpu_abi.cs_offset && is_registered()) {
        handover.signal_mask = swap_signal_mask(UINT64_MAX);
        if (load_relaxed(area_field(AREA_FLAGS)) & AREA_HAS_SLICE_EXTENSION)
            handover.parent_flags = RSEQ_WITH_SLICE_EXTENSION;
        call_rseq(RSEQ_UNREGISTER);
        handover.kind = is_registered() ? HANDOVER_REFUSED : HANDOVER_REGISTRATION;
    }
    errno = saved;
    return handover;
}

/* Runs first in the child, and then in the parent. Keeps errno. */
static void handover_end(struct handover handover, bool in_child)
{
    int saved = errno;

    pcpu_private_renew_thread_id();
    if (handover.kind == HANDOVER_NONE)
        return;
    if (handover.kind == HANDOVER_REGISTRATION)
        register_area(in_child ? 0 : handover.parent_flags);
    else if (in_child)
        pcpu_private_borrow_begin();
    else
        borrow_end();
    swap_signal_mask(handover.signal_mask);
    errno = saved;
}

/* `result` is the system call's. Returns that of vfork(). */
pid_t handover_end_vfork(long result, struct handover handover)
{
    handover_end(handover, result == 0);
    return result < 0 ? fail_status((int)-result) : (pid_t)result;
}

__asm__(".pushsection .text\n"
        ".balign 16\n"
        ".globl vfork\n"
        ".type vfork, %function\n"
        "vfork:\n"
        ".cfi_startproc\n" VFORK_BODY ".cfi_endproc\n"
        ".size vfork, . - vfork\n"
        ".popsection\n");

/* glibc's second name for its clone(). */
PCPU_API int __clone(int (*body)(void *), void *stack, int flags, void *context, ...);

struct clone_start {
    int (*body)(void *);
    void *context;
    struct handover handover;
};

static int start_clone(void *opaque)
{
    const struct clone_start *start = opaque;

    handover_end(start->handover, true);
    return start->body(start->context);
}

/* As glibc's does, this reads the three optional arguments whether or not they were given. */
/* NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name): libc's names are reserved */
PCPU_API int clone(int (*body)(void *), void *stack, int flags, void *context, ...)
{
    struct clone_start start = {.body = body, .context = context};
    void *parent_tid, *tls, *child_tid;
    va_list rest;
    int result;

    va_start(rest, context);
    parent_tid = va_arg(rest, void *);
    tls = va_arg(rest, void *);
    child_tid = va_arg(rest, void *);
    va_end(rest);
    if (!body || (flags & (CLONE_VM | CLONE_VFORK | CLONE_SETTLS)) != (CLONE_VM | CLONE_VFORK))
        return __clone(body, stack, flags, context, parent_tid, tls, child_tid);
    start.handover = handover_begin();
    result = __clone(start_clone, stack, flags, &start, parent_tid, tls, child_tid);
    handover_end(start.handover, false);
    return result;
}

#endif
