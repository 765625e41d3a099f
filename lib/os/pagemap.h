/*
 * Asks the kernel which pages are private copies: anonymous, in memory or in swap, whether or not a
 * forked child shares them. Pages of a file are not. The kernel's zero page counts as a private
 * copy only in a mapping of a file, where it stands for a page that the process has zeroed. Calls
 * keep errno, and never load from the pages themselves.
 *
 * The pagemap is a file in /proc, which a process cannot open after chroot(), or once setuid() has
 * made it undumpable. mincore() still works then, but it says only whether a page is in memory:
 *
 *   - "Yes" includes the zero page, and in a private mapping of a file every cached page.
 *   - "No" includes a private copy that is in swap.
 *
 * So neither answer says what a page holds, and pagemap_mark() never uses mincore().
 */
#ifndef PCPU_OS_PAGEMAP_H
#define PCPU_OS_PAGEMAP_H

#include "base/base.h"

enum pagemap_source {
    PAGEMAP_BY_SCAN,    /* the PAGEMAP_SCAN ioctl, Linux 6.7 */
    PAGEMAP_BY_READ,    /* one entry for each page */
    PAGEMAP_BY_MINCORE, /* no pagemap: only pagemap_mark_absent() answers */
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

/*
 * Sets bit n of `bits` for each page n in [from, to) that mincore() says is not in memory. Such a
 * page is untouched or in swap. Where the kernel will not tell, no bit is set.
 */
void pagemap_mark_absent(const struct pagemap *pagemap, const char *base, size_t from, size_t to,
                         uint64_t *bits);

/* Whether each of `samples` pages, spread over the `pages` at `base`, has a non-zero byte. */
bool pagemap_sample_has_data(const char *base, size_t pages, size_t samples);

#endif
