/* What the kernel says that this process holds. None of it asks the library. */
#include "support/support.h"

#include <dirent.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

size_t page_bytes(void)
{
    return (size_t)sysconf(_SC_PAGESIZE);
}

static size_t count_lines(const char *path)
{
    FILE *file = fopen(path, "re");
    size_t lines = 0;

    require_msg(file, "cannot open %s", path);
    for (int c; (c = getc_unlocked(file)) != EOF;)
        lines += c == '\n';
    (void)fclose(file);
    return lines;
}

static size_t count_entries(const char *path)
{
    DIR *directory = opendir(path);
    size_t entries = 0;

    require_msg(directory, "cannot open %s", path);
    for (const struct dirent *entry; (entry = readdir(directory));)
        entries += entry->d_name[0] != '.';
    closedir(directory);
    return entries;
}

/* smaps_rollup walks the page tables; statm's per-CPU counters can be megabytes out. */
static size_t rollup_bytes(const char *field)
{
    FILE *file = fopen("/proc/self/smaps_rollup", "re");
    char line[256];
    size_t kib = 0;

    require(file);
    while (!kib && fgets(line, sizeof(line), file))
        if (strncmp(line, field, strlen(field)) == 0)
            kib = strtoull(line + strlen(field), NULL, 10);
    (void)fclose(file);
    require(kib);
    return kib * KIB;
}

size_t resident_bytes(void)
{
    return rollup_bytes("Rss:");
}

size_t anonymous_bytes(void)
{
    return rollup_bytes("Anonymous:");
}

size_t mapping_count(void)
{
    return count_lines("/proc/self/maps");
}

size_t descriptor_count(void)
{
    return count_entries("/proc/self/fd") - 1; /* less the directory's own */
}

size_t thread_count(void)
{
    return count_entries("/proc/self/task");
}

/* 1 if the page is in memory, 0 if not, -1 if it is not mapped. */
static int page_state(uintptr_t address)
{
    unsigned char state;

    return mincore((void *)(address & -page_bytes()), 1, &state) == 0 ? state & 1 : -1;
}

size_t resident_pages(const void *address, size_t bytes)
{
    uintptr_t end = (uintptr_t)address + bytes;
    size_t pages = 0;

    for (uintptr_t page = (uintptr_t)address & -page_bytes(); page < end; page += page_bytes())
        pages += page_state(page) == 1;
    return pages;
}

struct page_counts page_table_count(const void *address, size_t bytes)
{
    enum {
        EXCLUSIVE = 56,
        OF_FILE = 61,
        SWAPPED = 62,
        PRESENT = 63
    };
    int fd = open("/proc/self/pagemap", O_RDONLY | O_CLOEXEC);
    size_t page = (uintptr_t)address / page_bytes();
    size_t end = ((uintptr_t)address + bytes + page_bytes() - 1) / page_bytes();
    struct page_counts counts = {0, 0};
    uint64_t entries[512];

    require(fd >= 0);
    while (page < end) {
        size_t count = end - page < COUNT_OF(entries) ? end - page : COUNT_OF(entries);

        require(pread(fd, entries, count * 8, (off_t)(page * 8)) == (ssize_t)(count * 8));
        for (const uint64_t *entry = entries; entry < entries + count; entry++) {
            counts.pages += (*entry >> PRESENT | *entry >> SWAPPED) & 1;
            counts.private_pages +=
                (*entry >> EXCLUSIVE | *entry >> SWAPPED) & ~*entry >> OF_FILE & 1;
        }
        page += count;
    }
    close(fd);
    return counts;
}

bool is_mapped(const void *address)
{
    return page_state((uintptr_t)address) >= 0;
}

bool is_filled(const void *address, int byte, size_t bytes)
{
    const unsigned char *first = address;

    return !bytes || (*first == (unsigned char)byte && memcmp(first, first + 1, bytes - 1) == 0);
}
