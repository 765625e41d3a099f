/*
 * Mappings. Addresses and lengths are whole pages, and a call that fails sets errno. Most calls may
 * reach a wrapper in the program, so the caller holds no lock that an allocation needs.
 */
#ifndef PCPU_OS_MEMORY_H
#define PCPU_OS_MEMORY_H

#include "base/base.h"

HIDDEN extern size_t os_page_bytes;
HIDDEN extern unsigned os_page_shift;

void os_memory_init(size_t page_bytes);

/* Private zeroed memory of any length, without huge pages. NULL with ENOMEM. */
void *os_map(size_t bytes);

/*
 * Zeroed memory that children share. Unless `at` is NULL, it replaces what is mapped there. NULL
 * with ENOMEM.
 */
void *os_map_shared(void *at, size_t bytes);

/* A shared mapping of a file, in place of what is at `at` unless that is NULL. NULL with errno. */
void *os_map_file(void *at, size_t bytes, int fd, size_t offset, bool writable);

/*
 * Faults in the pages under any part of such a mapping, for reading or for writing. It fails with
 * ENOSPC where an access from user space would get SIGBUS, as on a full file system.
 */
bool os_can_access(const void *address, size_t bytes, bool write);

/*
 * Maps [base - below, base + above) with `base` a multiple of `align`, and returns base. A `sparse`
 * mapping is mostly never touched, so the kernel is asked not to set memory aside for it. Any other
 * goes far from its neighbours if it can, so that os_resize() has room. Under a limit on address
 * space, neither kind needs more than its own length.
 */
char *os_map_around(size_t below, size_t above, size_t align, bool sparse);

/*
 * The same for an extent whose length is a multiple of `align`. It goes just below the previous one
 * if it can, and the kernel then counts the two as one mapping.
 */
char *os_map_adjacent(size_t below, size_t above, size_t align);

/* Keeps errno. */
void os_unmap(void *address, size_t bytes);

void os_use_huge_pages(void *address, size_t bytes, bool use);

/* Drops private pages. Success means something only if os_discard_works(). */
bool os_discard(void *address, size_t bytes);

/* False if the kernel, an emulator or a filter now reports success for a discard that it skips. */
bool os_discard_works(void);

/* Grows or shrinks a mapping where it is. */
bool os_resize(void *address, size_t bytes, size_t new_bytes);

/*
 * Moves the pages of a mapping to the start of a larger, untouched one. If that fails, the source
 * is as it was and the target is unmapped.
 */
bool os_move(void *source, size_t bytes, void *target, size_t target_bytes);

/*
 * Covers `views + 1` strides at `base` with one new file: privately in the first `views`, shared in
 * the last. The two pages at `canary` are a private and a shared view of one more page of it. Fails
 * with ENOSYS if there can be no such file, and with ENOMEM if mappings ran out.
 */
bool os_map_template(char *base, size_t stride, size_t views, char *canary);

/*
 * Makes a page of the shared view exist. The kernel charges for it only now, and under strict
 * overcommit an access from user space, through any view, would get SIGBUS. False with ENOMEM.
 */
bool os_commit_template_page(void *address);

/* Frees pages of a shared mapping, which then read as zero. Private copies are not affected. */
bool os_discard_shared(void *address, size_t bytes);

/*
 * Attributes of mapped pages. The kernel may refuse each without harm, and errno is kept. No
 * wrapper of the program sees these calls, so the caller may hold a lock.
 */

/* Makes writes fault. This splits the mapping. */
void os_make_read_only(void *address, size_t bytes);

/* Makes pages fault, if the kernel can do that without splitting the mapping (Linux 6.13). */
void os_install_guard(void *address, size_t bytes);

/* Makes private anonymous pages read as zero in every child (Linux 4.14). */
void os_wipe_on_fork(void *address, size_t bytes);

#endif
