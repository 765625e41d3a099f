#include "sites.h"

#include "cpu/cpu.h"
#include "os/syscall.h"

#include <pcpu/profile.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define ROW_FRAMES 6
#define READ_BYTES 4096

/* A program that is not position-independent lies below this, and its offsets are addresses. */
#define FIXED_PROGRAM_END ((uintptr_t)1 << 32)

static uint64_t objects_of(const struct profile_site *site)
{
    return (site->objects + PROFILE_OBJECT / 2) / PROFILE_OBJECT;
}

/* Without /proc it adds nothing, and addresses stay bare. */
static void append_maps(struct buffer *out)
{
    int fd = os_open_to_read("/proc/self/maps");

    for (char *space; fd >= 0 && (space = buffer_extend(out, READ_BYTES));) {
        long length = quiet_syscall(SYS_read, fd, space, READ_BYTES);

        out->bytes -= READ_BYTES - (length > 0 ? (size_t)length : 0);
        if (length <= 0 && length != -EINTR)
            break;
    }
    os_close(fd);
}

/* The pair in brackets is for all allocations ever. Only live objects are known, so it repeats. */
static void print_counts(struct buffer *out, unsigned long long objects, unsigned long long bytes)
{
    buffer_printf(out, "%llu: %llu [%llu: %llu] @", objects, bytes, objects, bytes);
}

void sites_print_profile(struct buffer *out)
{
    struct buffer lines = {0};
    struct profile_site site;
    uint64_t objects = 0, bytes = 0;

    for (uint32_t cursor = 0; profile_next_site(NULL, &cursor, &site);) {
        objects += objects_of(&site);
        bytes += site.bytes;
        print_counts(&lines, objects_of(&site), site.bytes);
        /* google-pprof steps back from a return address into its call in all frames but the first.
         */
        for (size_t i = 0; i < site.depth; i++)
            buffer_printf(&lines, " 0x%llx", (unsigned long long)site.frames[i] - (i == 0));
        buffer_print(&lines, "\n");
    }
    buffer_print(out, "heap profile: ");
    print_counts(out, objects, bytes);
    buffer_print(out, " heapprofile\n");
    if (lines.data)
        buffer_append(out, lines.data, lines.bytes);
    out->failed |= lines.failed;
    buffer_release(&lines);
    buffer_print(out, "\nMAPPED_LIBRARIES:\n");
    append_maps(out);
}

int pcpu_profile_write(int fd)
{
    struct buffer out = {0};
    int error;

    cpu_init();
    profile_init();
    if (!profile_is_on())
        return fail_status(ENOTSUP);
    sites_print_profile(&out);
    error = buffer_write(&out, fd);
    buffer_release(&out);
    return error ? fail_status(error) : 0;
}

/* A line of the maps. */
struct mapping {
    uintptr_t start, end;
    uintptr_t base; /* Where the first mapping of its file starts. */
    char name[41];  /* The file's, without its folder. */
};

/* Keeps the mappings of files. A last one with no addresses shows that the maps have been read. */
static void read_mappings(struct buffer *maps)
{
    struct buffer text = {0};
    const char *last_path = "";
    uintptr_t base = 0;

    append_maps(&text);
    buffer_append(&text, "", 1);
    for (char *line = text.data, *end; !text.failed && (end = strchr(line, '\n')); line = end + 1) {
        struct mapping mapping = {.start = strtoull(line, &line, 16)};
        const char *path;

        *end = '\0';
        mapping.end = strtoull(line + 1, &line, 16);
        path = strchr(line, '/');
        if (!path)
            continue;
        if (strcmp(path, last_path) != 0)
            base = mapping.start < FIXED_PROGRAM_END ? 0 : mapping.start;
        last_path = path;
        mapping.base = base;
        snprintf(mapping.name, sizeof(mapping.name), "%.40s", strrchr(path, '/') + 1);
        if (line[3] == 'x')
            buffer_append(maps, &mapping, sizeof(mapping));
    }
    buffer_append(maps, &(struct mapping){0}, sizeof(struct mapping));
    buffer_release(&text);
}

static void describe(const struct profile_site *site, const struct buffer *maps,
                     struct site_row *row)
{
    const struct mapping *mappings = (const void *)maps->data;
    size_t length = 0;

    *row = (struct site_row){.objects = objects_of(site), .bytes = site->bytes};
    for (size_t i = 0; i < min_size(site->depth, ROW_FRAMES); i++) {
        uintptr_t call = site->frames[i] - 1;
        struct mapping found = {0};

        for (size_t k = 0; k < maps->bytes / sizeof(found); k++)
            if (call >= mappings[k].start && call < mappings[k].end)
                found = mappings[k];
        length += (size_t)snprintf(row->stack + length, sizeof(row->stack) - length, "%s%s%s0x%llx",
                                   i ? " < " : "", found.name, found.end ? "+" : "",
                                   (unsigned long long)(call - found.base));
    }
}

size_t sites_add_largest(const struct profile_owner *owner, struct buffer *maps,
                         struct buffer *rows)
{
    struct profile_site largest[LARGEST_SITES + 1], site;
    size_t count = 0, at;

    for (uint32_t cursor = 0; profile_next_site(owner, &cursor, &site);) {
        for (at = count; at && largest[at - 1].bytes < site.bytes; at--)
            largest[at] = largest[at - 1];
        largest[at] = site;
        count = min_size(count + 1, LARGEST_SITES);
    }
    if (count && !maps->bytes)
        read_mappings(maps);
    for (at = 0; at < count; at++) {
        struct site_row *row = buffer_extend(rows, sizeof(*row));

        if (row)
            describe(&largest[at], maps, row);
    }
    return count;
}
