/*
 * Asks the kernel which pages are private copies: anonymous, in memory or in swap, whether or not a
 * forked child shares them. Pages of a file are not. The shared zero page is one only in a mapping
 * of a file, from which it differs. Calls keep errno, and never load from the pages themselves.
 */
#ifndef PCPU_OS_PAGEMAP_H
#define PCPU_OS_PAGEMAP_H

#include "base/base.h"

enum pagemap_source {
    PAGEMAP_BY_SCAN, /* the PAGEMAP_SCAN ioctl, Linux 6.7 */
    PAGEMAP_BY_READ, /* one entry for each page */
    PAGEMAP_BY_ASSUMING,
};

struct pagemap {
    int fd;
    enum pagemap_source source;
};

/* Reads PCPU_PAGEMAP, the best source that may be used. */
void pagemap_init(void);

/* Finds the best source that works now. Close it whatever that is. */
struct pagemap pagemap_open(void);
void pagemap_close(struct pagemap *pagemap);

/*
 * Sets bit n of `bits` for each private page n in [from, to), counted from `base`. False if the
 * kernel would not tell. An `anonymous` page that holds only zeros may be left out.
 */
bool pagemap_mark(struct pagemap *pagemap, const char *base, size_t from, size_t to, bool anonymous,
                  uint64_t *bits);

/* Whether each of `samples` pages, spread over the `pages` at `base`, has a byte that is not zero.
 */
bool pagemap_sample_has_data(const char *base, size_t pages, size_t samples);

#endif
