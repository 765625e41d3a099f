#include "os/pagemap.h"

#include "base/bits.h"
#include "base/bytes.h"
#include "os/memory.h"
#include "os/settings.h"
#include "os/syscall.h"

#include <string.h>

/* The kernel's interface, which the installed headers may predate. */
struct scan_region {
    uint64_t start, end, categories;
};

struct scan_request {
    uint64_t size, flags, start, end, walk_end, regions, nr_regions, max_pages;
    uint64_t inverted, all_of, any_of, reported;
};

#define SCAN_IOCTL 0xc0606610UL
#define SCAN_FILE (1 << 2)
#define SCAN_PRESENT (1 << 3)
#define SCAN_SWAPPED (1 << 4)
#define SCAN_ZERO_PAGE (1 << 5)

#define ENTRY_EXCLUSIVE ((uint64_t)1 << 56)
#define ENTRY_FILE ((uint64_t)1 << 61)
#define ENTRY_SWAPPED ((uint64_t)1 << 62)
#define ENTRY_PRESENT ((uint64_t)1 << 63)

static enum pagemap_source best_source;

void pagemap_init(void)
{
    best_source = setting_choice("PCPU_PAGEMAP", "scan|read|mincore|assume", PAGEMAP_BY_SCAN);
}

/* Not under /proc/self, which is empty once the main thread has exited. */
#define PAGEMAP_PATH "/proc/thread-self/pagemap"
#define MEMORY_PATH "/proc/thread-self/mem"
#define NOT_OPENED INT32_MIN

static bool mark_by_scan(int fd, const char *base, size_t from, size_t to, bool anonymous,
                         uint64_t *bits)
{
    /* In a mapping of a file, the zero page is KSM's replacement for a private page of zeros. */
    uint64_t not_private = anonymous ? SCAN_FILE | SCAN_ZERO_PAGE : SCAN_FILE;
    struct scan_region regions[32] = {{0}};
    struct scan_request request = {
        .size = sizeof(request),
        .start = (uintptr_t)base + (from << os_page_shift),
        .end = (uintptr_t)base + (to << os_page_shift),
        .regions = (uintptr_t)regions,
        .nr_regions = COUNT_OF(regions),
        .inverted = not_private,
        .all_of = not_private,
        .any_of = SCAN_PRESENT | SCAN_SWAPPED,
        .reported = SCAN_PRESENT,
    };

    for (; request.start < request.end; request.start = request.walk_end) {
        long count = quiet_syscall(SYS_ioctl, fd, SCAN_IOCTL, &request);

        if (count < 0 || request.walk_end <= request.start)
            return false;
        for (long i = 0; i < count; i++)
            bits_set_shared(bits, (regions[i].start - (uintptr_t)base) >> os_page_shift,
                            (regions[i].end - (uintptr_t)base) >> os_page_shift);
    }
    return true;
}

/*
 * Reads through `memory`, the descriptor of MEMORY_PATH, because a load would fault on a page that
 * the program has protected. A page that cannot be read counts as not zero.
 */
static bool page_is_zero(int memory, const char *page)
{
    char piece[4 * KIB];

    if (memory < 0)
        return false;
    for (size_t at = 0; at < os_page_bytes; at += sizeof(piece))
        if (quiet_syscall(SYS_pread64, memory, piece, sizeof(piece), page + at) != sizeof(piece) ||
            !is_zero(piece, sizeof(piece)))
            return false;
    return true;
}

bool pagemap_sample_has_data(const char *base, size_t pages, size_t samples)
{
    int memory = os_open_to_read(MEMORY_PATH);
    bool has_data = memory >= 0;

    /* Each sample is at a random place in its share, so that no regular pattern fools them all. */
    for (size_t i = 0; has_data && i < samples; i++) {
        size_t page = (i * pages + (hash_mix((uintptr_t)base, i) >> 32) % pages) / samples;

        has_data = !page_is_zero(memory, base + (page << os_page_shift));
    }
    os_close(memory);
    return has_data;
}

/* `*memory` is NOT_OPENED until the first page has to be read, since most walks read none. */
static bool entry_is_private(uint64_t entry, int *memory, const char *page, bool anonymous)
{
    if (entry & ENTRY_FILE || !(entry & (ENTRY_PRESENT | ENTRY_SWAPPED)))
        return false;
    if (entry & (ENTRY_EXCLUSIVE | ENTRY_SWAPPED) || !anonymous)
        return true;
    /* The zero page, or a page shared with a child. Only the contents tell them apart. */
    if (*memory == NOT_OPENED)
        *memory = os_open_to_read(MEMORY_PATH);
    return !page_is_zero(*memory, page);
}

static bool mark_by_read(int fd, const char *base, size_t from, size_t to, bool anonymous,
                         uint64_t *bits)
{
    int memory = NOT_OPENED;
    uint64_t entries[256];

    while (from < to) {
        size_t count = min_size(to - from, COUNT_OF(entries));
        size_t position = (((uintptr_t)base >> os_page_shift) + from) * sizeof(*entries);
        size_t bytes = count * sizeof(*entries);

        if (quiet_syscall(SYS_pread64, fd, entries, bytes, position) != (long)bytes)
            break;
        for (size_t i = 0; i < count; i++, from++)
            if (entry_is_private(entries[i], &memory, base + (from << os_page_shift), anonymous))
                bits_set_shared(bits, from, from + 1);
    }
    os_close(memory);
    return from >= to;
}

bool pagemap_mark(struct pagemap *pagemap, const char *base, size_t from, size_t to, bool anonymous,
                  uint64_t *bits)
{
    if (pagemap->source == PAGEMAP_BY_SCAN)
        return mark_by_scan(pagemap->fd, base, from, to, anonymous, bits);
    return pagemap->source == PAGEMAP_BY_READ &&
           mark_by_read(pagemap->fd, base, from, to, anonymous, bits);
}

void pagemap_mark_absent(const struct pagemap *pagemap, const char *base, size_t from, size_t to,
                         uint64_t *bits)
{
    unsigned char resident[512];

    while (pagemap->source != PAGEMAP_BY_ASSUMING && from < to) {
        size_t count = min_size(to - from, sizeof(resident));

        memset(resident, 1, count); /* A seccomp filter can report success and write nothing. */
        if (quiet_syscall(SYS_mincore, base + (from << os_page_shift), count << os_page_shift,
                          resident))
            break;
        for (size_t i = 0; i < count; i++, from++)
            bits[from / WORD_BITS] |= (uint64_t) !(resident[i] & 1) << from % WORD_BITS;
    }
}

/* An emulator's pagemap may describe other addresses than ours, so try it on a known page. */
static bool pagemap_works(struct pagemap *pagemap)
{
    static char written;
    const char *page = (char *)((uintptr_t)&written & ~(os_page_bytes - 1));
    uint64_t seen = 0;

    store_relaxed(&written, 1);
    return pagemap_mark(pagemap, page, 0, 1, false, &seen) && seen;
}

struct pagemap pagemap_open(void)
{
    struct pagemap pagemap = {-1, best_source};

    if (best_source < PAGEMAP_BY_MINCORE)
        pagemap.fd = os_open_to_read(PAGEMAP_PATH);
    while (pagemap.source < PAGEMAP_BY_MINCORE && (pagemap.fd < 0 || !pagemap_works(&pagemap)))
        pagemap.source++;
    return pagemap;
}

void pagemap_close(struct pagemap *pagemap)
{
    os_close(pagemap->fd);
}
