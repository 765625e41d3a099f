/*
 * glibc's calls that describe and tune the heap, in its layouts. Its "arena" is our ranges, its
 * "fast bins" are our per-CPU arrays, and its "mmapped chunks" are our huge objects.
 */
#include "heap/usage.h"

#include <errno.h>
#include <stdio.h>

/* From glibc's <malloc.h>. musl has none of these. */
#define M_TRIM_THRESHOLD (-1)
#define M_ARENA_MAX (-8)

struct mallinfo {
    int arena, ordblks, smblks, hblks, hblkhd, usmblks, fsmblks, uordblks, fordblks, keepcost;
};

PCPU_API struct mallinfo mallinfo(void);
PCPU_API struct mallinfo2 mallinfo2(void);
PCPU_API void malloc_stats(void);
PCPU_API int malloc_info(int options, FILE *stream);
PCPU_API int mallopt(int parameter, int value);

struct mallinfo2 mallinfo2(void)
{
    return pcpu_private_heap_usage(NULL);
}

/* The fields wrap round as glibc's do, so a program can read them as unsigned, or subtract two. */
struct mallinfo mallinfo(void)
{
    struct mallinfo2 info = pcpu_private_heap_usage(NULL);

    return (struct mallinfo){
        .arena = (int)info.arena,
        .ordblks = (int)info.ordblks,
        .smblks = (int)info.smblks,
        .hblks = (int)info.hblks,
        .hblkhd = (int)info.hblkhd,
        .fsmblks = (int)info.fsmblks,
        .uordblks = (int)info.uordblks,
        .fordblks = (int)info.fordblks,
        .keepcost = (int)info.keepcost,
    };
}

void malloc_stats(void)
{
    struct mallinfo2 info = pcpu_private_heap_usage(NULL);

    (void)fprintf(stderr,
                  "Arena 0:\n"
                  "system bytes     = %10zu\n"
                  "in use bytes     = %10zu\n"
                  "Total (incl. mmap):\n"
                  "system bytes     = %10zu\n"
                  "in use bytes     = %10zu\n"
                  "mmap regions     = %10zu\n"
                  "mmap bytes       = %10zu\n",
                  info.arena, info.uordblks, info.arena + info.hblkhd, info.uordblks + info.hblkhd,
                  info.hblks, info.hblkhd);
}

/* These return false if the stream refused any of the text. */
static bool print_sizes(FILE *stream, const size_t nr_free[HEAP_CLASSES])
{
    for (unsigned class = 1; class < HEAP_CLASSES; ++class)
        if (nr_free[class] &&
            fprintf(stream, "  <size from=\"%zu\" to=\"%zu\" total=\"%zu\" count=\"%zu\"/>\n",
                    size_of_class(class - 1) + 1, size_of_class(class),
                    nr_free[class] * size_of_class(class), nr_free[class]) < 0)
            return false;
    return true;
}

static bool print_totals(FILE *stream, const struct mallinfo2 *info)
{
    return fprintf(stream,
                   "<total type=\"fast\" count=\"%zu\" size=\"%zu\"/>\n"
                   "<total type=\"rest\" count=\"%zu\" size=\"%zu\"/>\n"
                   "<system type=\"current\" size=\"%zu\"/>\n",
                   info->smblks, info->fsmblks, info->ordblks,
                   info->fordblks - min_size(info->fsmblks, info->fordblks), info->arena) >= 0;
}

int malloc_info(int options, FILE *stream)
{
    size_t nr_free[HEAP_CLASSES];
    struct mallinfo2 info;
    bool written;

    if (options || !stream)
        return fail_status(EINVAL);
    info = pcpu_private_heap_usage(nr_free);
    written = fputs("<malloc version=\"1\">\n<heap nr=\"0\">\n<sizes>\n", stream) >= 0 &&
              print_sizes(stream, nr_free) && fputs("</sizes>\n", stream) >= 0 &&
              print_totals(stream, &info) && fputs("</heap>\n", stream) >= 0 &&
              print_totals(stream, &info) &&
              fprintf(stream, "<total type=\"mmap\" count=\"%zu\" size=\"%zu\"/>\n</malloc>\n",
                      info.hblks, info.hblkhd) >= 0;
    return written ? 0 : -1;
}

int mallopt(int parameter, int value)
{
    if (parameter == M_TRIM_THRESHOLD) {
        pcpu_private_heap_fix_reserve(value < 0 ? SIZE_MAX : (size_t)value);
        return 1;
    }
    return parameter == M_ARENA_MAX && value > 0; /* The heap is one arena. */
}
