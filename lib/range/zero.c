/*
 * A store would populate a page that the program never wrote, so each page is compared first. On a
 * page that holds data, the compare ends at once. On an untouched page it costs a fault, so a long
 * piece that looks unused is discarded instead.
 */
#define USES_LIBC_MEMORY_FUNCTIONS

#include "range/zero.h"

#include "base/bytes.h"
#include "range/range.h"

#include <string.h>

#define SAMPLE_PAGES 4

static void compare_and_zero(char *from, char *to)
{
    for (size_t bytes; from < to; from += bytes) {
        bytes = page_piece_end((uintptr_t)from, (uintptr_t)to) - (uintptr_t)from;
        if (!is_zero(from, bytes))
            memset(from, 0, bytes);
    }
}

/*
 * Whether at most one sample holds data. Each lies at a random place in its share of the pages, so
 * that no regular pattern fools them all.
 */
static bool looks_unused(const char *piece, size_t pages)
{
    size_t with_data = 0;

    for (size_t i = 0; i < SAMPLE_PAGES && with_data <= 1; i++) {
        size_t page = (i * pages + (hash_mix((uintptr_t)piece, i) >> 32) % pages) / SAMPLE_PAGES;

        with_data += !is_zero(piece + page_offset(page), os_page_bytes);
    }
    return with_data <= 1;
}

void zero_bytes(char *start, size_t bytes, bool may_discard)
{
    char *piece = (char *)align_up((uintptr_t)start, os_page_bytes), *end = start + bytes;
    bool discard_works = false; /* Finding out takes a system call, so that waits for a need. */
    int saved = errno;

    for (size_t length; may_discard && end - piece >= (ptrdiff_t)ZERO_PIECE_BYTES;
         piece += length) {
        /* The last piece takes all the whole pages that are left. */
        length = page_offset(page_of((size_t)(end - piece)));
        length = length < 2 * ZERO_PIECE_BYTES ? length : ZERO_PIECE_BYTES;
        if (!looks_unused(piece, page_of(length)))
            continue;
        may_discard = discard_works = discard_works || os_discard_works();
        if (discard_works && os_discard(piece, length)) {
            compare_and_zero(start, piece);
            start = piece + length;
        }
    }
    compare_and_zero(start, end);
    errno = saved;
}
