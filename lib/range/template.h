/*
 * The template holds initial values. It is shared memory that every CPU's stride maps privately, so
 * a copy reads as the template until its CPU writes to that page. The lock is held in every call
 * but template_at(), template_is_trusted() and those that make system calls.
 *
 * Writing the template beside a live object races with copy-on-write. A thread that writes to that
 * object for the first time may have its page copied before our write, and installed after any
 * compare of ours. So a value is written in one of two ways:
 *
 *  1. A page that holds no other object is filled with repeats of the value. Later objects with the
 *     same value find it there. This populates nothing.
 *  2. Otherwise only the object's bytes are written. After a fence, the value is stored for every
 *     active CPU without a compare. A CPU that we do not see as active fences before its first
 *     write, and so copies the new template.
 *
 * mlockall() gives every view a private copy of every page, which no later change reaches. It works
 * upwards through the address space, so a canary page below the views is copied first. Every change
 * is followed by a look at the canary. If that no longer follows the template, the changed pages
 * are marked as dirty and populated on every CPU, so a reset stores to them all.
 *
 * After fork() two processes share the template, and it only grows. The part up to the last object
 * is frozen, and no page is discarded. The parent may still write the rest, so the child never
 * reads that part.
 */
#ifndef PCPU_RANGE_TEMPLATE_H
#define PCPU_RANGE_TEMPLATE_H

#include "os/lock.h"
#include "range/range.h"

/* range->trusted_bytes in the one process that may write the template. */
#define TEMPLATE_ALL_TRUSTED UINT32_MAX

/* An initial value, as it repeats in a run of objects. */
struct value {
    const char *bytes; /* NULL stands for zeros. */
    size_t size;
    size_t spacing; /* The distance in bytes from one object to the next. */
};

/*
 * Makes some of the template's pages exist, which has to come before any access to them through any
 * view. Returns the end of those that the kernel granted. The caller sets their `template_pages`.
 */
size_t template_fault_in(const struct range *range, struct bits_run pages);

/* Both steps for an interval, in a range that no other thread knows. False with ENOMEM. */
bool template_commit(struct range *range, size_t from, size_t to);

/* Whether a free interval has `value` already, or can be given it in the first way. */
bool template_accepts(const struct range *range, size_t from, size_t to, const struct value *value);

/*
 * Gives `value` to a run of objects that was just allocated, where the template accepts it or is
 * writable. The copies are right after a populate_reset_dirty().
 */
void template_write(struct range *range, size_t from, size_t to, const struct value *value);

/*
 * The second way, for an object of at most 256 bytes that the caller has, where the template is
 * writable. It needs no lock: a later fork leaves the object to this thread, which the child lacks.
 * Every copy is right when it returns.
 */
void template_rewrite(struct range *range, size_t from, const void *value, size_t bytes);

enum template_discard {
    TEMPLATE_UNTOUCHED,
    TEMPLATE_DISCARDED,
    TEMPLATE_IN_DOUBT, /* The call failed, and may have taken some pages. */
};

/*
 * Gives back what it can of the template under some empty pages of an isolated range. The second
 * call comes after pages_finish_release(). The process must not fork between the two.
 */
enum template_discard template_discard(const struct range *range, struct bits_run pages);
void template_finish_discard(struct range *range, struct bits_run pages,
                             enum template_discard result);

/*
 * Freezes the part that holds objects, and at least the first `min_bytes`. Between the phases the
 * fork handlers of other libraries may allocate, in either process, so until the last phase the
 * template is treated as a child would treat it.
 */
void template_at_fork(struct range *range, enum fork_phase phase, size_t min_bytes);

/* Whether no other process can change the template below `to`. */
static inline bool template_is_trusted(const struct range *range, size_t to)
{
    return to <= load_relaxed(&range->trusted_bytes);
}

/* Whether this process may write the template from `from` on. */
static inline bool template_is_writable(const struct range *range, size_t from)
{
    return template_is_trusted(range, TEMPLATE_ALL_TRUSTED) &&
           from >= load_relaxed(&range->frozen_bytes);
}

/* The template's bytes, as far as the end of their page, or NULL if they are known to be zero. */
static inline const char *template_at(const struct range *range, size_t offset)
{
    return range->template && bits_test(range->template_pages, page_of(offset))
               ? range->template + offset
               : NULL;
}

#endif
