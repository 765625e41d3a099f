/* The linker sends the library's system calls here. */
#include "support/costs.h"

#include "support/support.h"

#include <stdarg.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

static struct costs costs;

struct costs costs_take(void)
{
    struct costs taken = costs;

    costs = (struct costs){0};
    return taken;
}

void costs_need_exact_pages(void)
{
    static volatile char written;

    written = 1;
    if (prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0) != 0 ||
        !page_table_count((const void *)&written, 1).private_pages)
        test_skip("the pages of this process cannot be counted");
}

#define WRAPPER(name, type, parameters) \
    type __real_##name parameters;      \
    type __wrap_##name parameters;      \
    type __wrap_##name parameters

WRAPPER(mmap, void *, (void *at, size_t bytes, int access, int flags, int fd, off_t offset))
{
    costs.calls++;
    return __real_mmap(at, bytes, access, flags, fd, offset);
}

WRAPPER(munmap, int, (void *at, size_t bytes))
{
    costs.calls++;
    costs.pages_back += page_table_count(at, bytes).private_pages;
    return __real_munmap(at, bytes);
}

WRAPPER(madvise, int, (void *at, size_t bytes, int advice))
{
    costs.calls++;
    if (advice == MADV_DONTNEED) {
        costs.discards++;
        costs.pages_back += page_table_count(at, bytes).private_pages;
    }
    return __real_madvise(at, bytes, advice);
}

WRAPPER(mremap, void *, (void *at, size_t bytes, size_t new_bytes, int flags, ...))
{
    va_list rest;

    va_start(rest, flags);
    void *target = flags & MREMAP_FIXED ? va_arg(rest, void *) : NULL; /* NOLINT(*valist*) */
    va_end(rest);
    costs.calls++;
    return __real_mremap(at, bytes, new_bytes, flags, target);
}

WRAPPER(os_syscall6, long, (long number, long a, long b, long c, long d, long e, long f))
{
    costs.calls++;
    costs.template_discards += number == SYS_madvise && c == MADV_REMOVE;
    return __real_os_syscall6(number, a, b, c, d, e, f);
}
