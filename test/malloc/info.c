/* glibc's calls that describe and tune the heap, through glibc's own declarations. */
#include "malloc/heap.h"

#include <malloc.h>
#include <stdarg.h>
#include <stdio.h>

static void *objects[1000];

/* Returns the bytes that the objects may use. */
static size_t fill(size_t size, size_t count)
{
    for (size_t i = 0; i < count; i++)
        objects[i] = memset(malloc(size), 1, size);
    return count * malloc_usable_size(objects[0]);
}

static void empty(size_t count)
{
    for (size_t i = 0; i < count; i++)
        free(objects[i]);
}

TEST_LOOP(bytes_in_use_follow_the_program_exactly, 5)
{
    size_t size = (size_t[]){1, 1000, 5000, 100 * KIB, 300 * KIB}[_i];
    size_t count = size < MIB / 16 ? 1000 : 20;
    struct mallinfo2 before = mallinfo2(), full, after;
    size_t bytes = fill(size, count);

    full = mallinfo2();
    empty(count);
    after = mallinfo2();
    require(full.uordblks == before.uordblks + bytes && after.uordblks == before.uordblks);
    require(full.arena == full.uordblks + full.fordblks);
    require(after.arena == after.uordblks + after.fordblks && after.fordblks > full.fordblks);
    require(after.fordblks >= after.fsmblks + after.keepcost && !full.hblks && !full.usmblks);
}

TEST(huge_objects_count_as_mapped_blocks)
{
    struct mallinfo2 before = mallinfo2(), full, after;

    objects[0] = malloc(40 * MIB);
    objects[1] = malloc(50 * MIB);
    full = mallinfo2();
    empty(2);
    after = mallinfo2();
    require(full.hblks == 2 && full.hblkhd == 90 * MIB && full.uordblks == before.uordblks);
    require(!after.hblks && !after.hblkhd && after.uordblks == before.uordblks);
}

TEST(a_trim_takes_what_is_cached_and_what_is_kept)
{
    struct mallinfo2 before, after;

    fill(MIB, 1);
    empty(1);
    fill(64, 100);
    empty(100);
    before = mallinfo2();
    require(malloc_trim(0) == 1);
    after = mallinfo2();
    require(before.smblks >= 100 && before.fsmblks >= 6400 && before.keepcost >= MIB / 2);
    require(!after.smblks && !after.fsmblks && !after.keepcost && after.arena < before.arena);
    require(malloc_trim(0) == 0);
}

TEST(the_old_struct_has_the_same_figures)
{
    struct mallinfo2 wide;
    struct mallinfo narrow;

    fill(100, 100);
    empty(50);
    objects[0] = malloc(40 * MIB);
    wide = mallinfo2();
#pragma GCC diagnostic ignored "-Wdeprecated-declarations"
    narrow = mallinfo();
#define SAME(field) ((size_t)narrow.field == wide.field)
    require(SAME(arena) && SAME(ordblks) && SAME(smblks) && SAME(hblks) && SAME(hblkhd) &&
            SAME(usmblks) && SAME(fsmblks) && SAME(uordblks) && SAME(fordblks) && SAME(keepcost));
}

__attribute__((format(printf, 2, 3))) static void require_text(const char *text, const char *format,
                                                               ...)
{
    char expected[256];
    va_list arguments;

    va_start(arguments, format);
    (void)vsnprintf(expected, sizeof(expected), format, arguments);
    va_end(arguments);
    require_msg(strstr(text, expected), "no '%s' in '%s'", expected, text);
}

static void print_stats(void *unused)
{
    (void)unused;
    malloc_stats();
}

TEST(malloc_stats_prints_the_same_figures)
{
    static struct child_result result;
    struct mallinfo2 info;

    fill(40 * MIB, 1);
    child_capture(print_stats, NULL, &result); /* The first use of a stream may allocate. */
    info = mallinfo2();
    child_capture(print_stats, NULL, &result);
    require_text(result.output, "Arena 0:\nsystem bytes     = %10zu\nin use bytes     = %10zu\n",
                 info.arena, info.uordblks);
    require_text(result.output, "in use bytes     = %10zu\nmmap regions     = %10d\n",
                 info.uordblks + 40 * MIB, 1);
}

TEST(malloc_info_prints_the_same_figures)
{
    static char text[16 * KIB];
    FILE *stream = fmemopen(text, sizeof(text), "w");
    void *huge = malloc(40 * MIB), *lone = malloc(3000);
    struct mallinfo2 info = mallinfo2();

    require(malloc_info(0, stream) == 0 && fclose(stream) == 0);
    require_text(text, "<malloc version=\"1\">\n<heap nr=\"0\">\n<sizes>\n");
    require_text(text, "<size from=\"2561\" to=\"3072\" total=\"%d\" count=\"31\"/>", 31 * 3072);
    require_text(text, "<total type=\"fast\" count=\"%zu\" size=\"%zu\"/>", info.smblks,
                 info.fsmblks);
    require_text(text, "<system type=\"current\" size=\"%zu\"/>\n</heap>\n", info.arena);
    require_text(text, "<total type=\"mmap\" count=\"1\" size=\"%zu\"/>\n</malloc>\n", 40 * MIB);
    free(huge);
    free(lone);
}

TEST(malloc_info_reports_bad_options_and_a_stream_that_fails)
{
    FILE *read_only = fopen("/dev/null", "r");

    require_error(malloc_info(1, stderr), -1, EINVAL);
    require_error(malloc_info(0, read_only), -1, EBADF);
    (void)fclose(read_only);
}

TEST_LOOP(the_trim_threshold_decides_what_goes_back, 4)
{
    bool keep = _i % 2;
    size_t size = _i / 2 ? 40 * MIB : MIB, count = 40 * MIB / size;

    require(mallopt(M_TRIM_THRESHOLD, keep ? -1 : 0) == 1);
    fill(size, count);
    empty(count);
    for (size_t i = 0; i < count; i++)
        require(resident_pages(objects[i], size) == (keep ? size / page_bytes() : 0));
}

TEST(mallopt_refuses_what_the_heap_would_not_obey)
{
    static const int refused[] = {M_MXFAST,       M_TOP_PAD, M_MMAP_THRESHOLD, M_MMAP_MAX,
                                  M_CHECK_ACTION, M_PERTURB, M_ARENA_TEST,     12345};

    for (size_t i = 0; i < COUNT_OF(refused); i++)
        require(mallopt(refused[i], 0) == 0 && mallopt(refused[i], 1) == 0);
    require(mallopt(M_ARENA_MAX, 1) == 1 && mallopt(M_ARENA_MAX, -1) == 0);
}
