/*
 * To *reset* an object is to make every copy read as an untouched one does: as zeros, or as the
 * template. There are two ways, alone and in a batch. Neither needs a lock, since the caller has
 * allocated the objects. A CPU that becomes active meanwhile has never written to them.
 */
#ifndef PCPU_POOL_RESET_H
#define PCPU_POOL_RESET_H

#include "base/base.h"

/* With many CPUs active, an object of this many pages is reset by a discard. */
#define DISCARD_RESET_PAGES 2

/* Resets one object, or any part of one, and returns it. */
void *reset_alone(char *object, size_t bytes);

/* The same for an object of an anonymous range. It is faster for one that lies on a single page. */
void *reset_zeroed(char *object, size_t bytes);

/* The same, faster still, for at most SMALL_BYTES in an anonymous or a templated range. */
void *reset_small_zeroed(char *object, size_t bytes);
void *reset_small_value(char *object, size_t bytes);

/*
 * Sorts some entries, resets their objects, and marks them as ready. A few may stay as they were.
 * The objects have `bytes` each, or vary if that is 0.
 */
void reset_batch(void **entries, size_t count, size_t bytes);

#endif
