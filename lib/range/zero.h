/* Zeroing a large object for calloc(), with no call but madvise(). */
#ifndef PCPU_RANGE_ZERO_H
#define PCPU_RANGE_ZERO_H

#include "range/range.h"

/*
 * Zeroes an interval that the caller has allocated in an anonymous range of one CPU. It stores to
 * no page that the program has not written, and does not even read a clean one. Keeps errno.
 */
void zero_dirty_pages(struct range *range, size_t from, size_t to);

#endif
