/*
 * The states of a page. It starts clean, is occupied while it holds an object, and is then empty
 * but populated. Once it has gone back to the OS it is clean again. The lock is held in each call.
 */
#ifndef PCPU_RANGE_PAGES_H
#define PCPU_RANGE_PAGES_H

#include "range/range.h"

/* Updates the page maps after objects were allocated over an interval. */
void pages_after_alloc(struct range *range, size_t from, size_t to);

/* The same after objects were freed on every page of an interval, and the hints refreshed. */
void pages_after_free(struct range *range, size_t from, size_t to);

/* Whether it pays to prefault the bitmaps before they are used up to `units`. */
bool pages_should_prefault_bitmaps(const struct range *range, size_t units);

/* Counts the bitmaps as touched for some way past `units`. Returns the bytes that this adds. */
struct bits_run pages_extend_bitmaps(struct range *range, size_t units);

/* The long run of empty pages at `offset`, or zeros if a CPU is known to have its first. */
struct bits_run pages_may_be_clean(const struct range *range, size_t offset);

/*
 * Marks clean the pages of such a run that no CPU wrote. It follows pages_begin_release(), and then
 * populate_refresh() without the lock. Objects may come and go in between, but no page may go back.
 */
void pages_finish_find_clean(struct range *range, struct bits_run pages);

/* Puts back in `empty_pop` every empty page that is still dirty because a discard failed. */
void pages_retry_release(struct range *range);

/* Follows the end of range_populate_ahead()'s advice. Every empty page then waits to go back. */
void pages_end_populate_ahead(struct range *range);

/*
 * A run of empty pages goes back to the OS in three steps: pages_begin_release(), then
 * populate_discard() without the lock, and if that succeeds pages_finish_release(). No object may
 * be allocated there in between. The first step takes them out of `empty_pop`, so a discard that
 * fails is not tried again at every free.
 */
void pages_begin_release(struct range *range, struct bits_run pages);
void pages_finish_release(struct range *range, struct bits_run pages);

/* Whether the page maps agree with the chunk. */
bool pages_check(const struct range *range);

#endif
