/*
 * A template holds initial values. It is shared memory that every CPU's stride maps privately, so a
 * copy reads as the template until its CPU writes to that page. The range's spare stride is the
 * shared view, through which pcpu writes it.
 *
 * Writing the template beside a live object races with copy-on-write. A thread that writes to that
 * object for the first time may have its page copied before our write, and installed after any
 * compare of ours. So a value is written in one of two ways:
 *
 *  1. template_fill() takes a page that holds no other object, and fills it with repeats of the
 *     value. Later objects with the same value find it there. This populates nothing.
 *  2. template_rewrite() writes only the object's bytes. After a fence, it stores the value for
 *     every active CPU without a compare. A CPU that it does not see as active fences before its
 *     first write, and so copies the new template.
 *
 * mlockall() gives every view a private copy of every page, which no later change reaches. It works
 * upwards through the address space, so a *canary* page below the views is copied first. Every
 * change is followed by a look at the canary. If the canary no longer follows the template, every
 * CPU is taken to have its own copy of the changed pages.
 *
 * After fork() two processes share the template. The part up to the last object is *frozen*:
 * neither process changes it, and no page is discarded. The parent may still write the rest, so the
 * child never reads that part.
 */
#ifndef PCPU_POOL_TEMPLATE_H
#define PCPU_POOL_TEMPLATE_H

#include "pool/header.h"

/* `trusted_bytes` in the one process that may write the template. */
#define TEMPLATE_ALL_TRUSTED UINT32_MAX

/* An initial value, as it repeats in a run of objects. */
struct value {
    const char *bytes; /* NULL stands for zeros. */
    size_t size;
    size_t spacing; /* The distance in bytes from one object to the next. */
};

/*
 * Gives a template to a new range. It fails with ENOSYS, and leaves the range anonymous, if the
 * process can have none. After ENOMEM the range has to be destroyed.
 */
bool template_create(struct range *range);

/*
 * Makes the template's pages under an allocated interval exist, which has to come before any access
 * to them through any view. The caller holds no lock. False with ENOMEM.
 */
bool template_commit(struct range *range, size_t from, size_t to);
bool template_is_committed(const struct range *range, size_t from, size_t to);

/* Whether a free interval has `value` already, or can be given it in the first way. */
bool template_accepts(const struct range *range, size_t from, size_t to, const struct value *value);

/*
 * Writes the value in the first way, on those pages of a newly allocated run that allow it. The
 * arena's lock is held here and in template_accepts(). Afterwards the caller has to reset the
 * copies on the pages that are dirty.
 */
void template_fill(struct range *range, size_t from, size_t to, const struct value *value);

/*
 * The second way, for part of an object that the caller has, where the template is writable. It
 * needs no lock: after a later fork the object is still this thread's, and the child never uses it.
 * Every copy is right when it returns.
 */
void template_rewrite(struct range *range, size_t from, const void *value, size_t bytes);

/*
 * Gives back the template under some empty pages, whose copies have been discarded. The process
 * must not fork meanwhile. False if the copies may differ from the template now.
 */
bool template_discard(struct range *range, struct bits_run pages);

/*
 * Freezes the part that holds objects, and at least the first `min_bytes`. Between the phases the
 * fork handlers of other libraries may allocate, in either process, so until the last phase the
 * template is treated as a child would treat it.
 */
void template_at_fork(struct range *range, enum fork_phase phase, size_t min_bytes);

static inline bool range_has_template(const struct range *range)
{
    return load_relaxed(&header_of(range)->template_state) != TEMPLATE_NONE;
}

static inline char *template_view(const struct range *range)
{
    return range_copy(range, range->nr_cpus, 0);
}

/* The template's bytes, as far as the end of their page, or NULL if they are known to be zero. */
static inline const char *template_at(const struct range *range, size_t offset)
{
    return range_has_template(range) && bits_test(header_map(range, MAP_TEMPLATE), page_of(offset))
               ? template_view(range) + offset
               : NULL;
}

/* Whether no other process can change the template below `to`. */
static inline bool template_is_trusted(const struct range *range, size_t to)
{
    return to <= load_relaxed(&header_of(range)->trusted_bytes);
}

/* Whether this process may write the template from `from` on. */
static inline bool template_is_writable(const struct range *range, size_t from)
{
    return template_is_trusted(range, TEMPLATE_ALL_TRUSTED) &&
           from >= load_relaxed(&header_of(range)->frozen_bytes);
}

#endif
