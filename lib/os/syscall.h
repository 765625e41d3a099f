/*
 * System calls that do not pass through the C library.
 *
 * A program may wrap any function of libc, syscall() included, and its wrapper may allocate or take
 * a lock. A call from inside the allocator would then come back into it. So the library enters the
 * kernel itself, except for four calls in os/memory.c. No call here is a cancellation point.
 */
#ifndef PCPU_OS_SYSCALL_H
#define PCPU_OS_SYSCALL_H

#include "base/base.h"

#include <fcntl.h>
#include <sys/syscall.h>

/* As syscall(): it takes up to six integers or pointers, and fails with -1 and errno. */
#define os_syscall(...) SYSCALL_PADDED(os_syscall6, __VA_ARGS__, 0, 0, 0, 0, 0, 0, 0)

/* The same, but it keeps errno, and fails with the error number negated. */
#define quiet_syscall(...) SYSCALL_PADDED(quiet_syscall6, __VA_ARGS__, 0, 0, 0, 0, 0, 0, 0)

#define SYSCALL_PADDED(function, number, a, b, c, d, e, f, ...) \
    function(number, (long)(a), (long)(b), (long)(c), (long)(d), (long)(e), (long)(f))

long os_syscall6(long number, long a, long b, long c, long d, long e, long f);

/* It is not inline, so that a caller with a fast path saves no registers for it. */
static NOINLINE __attribute__((unused)) long quiet_syscall6(long number, long a, long b, long c,
                                                            long d, long e, long f)
{
    int saved = errno;
    long result = os_syscall6(number, a, b, c, d, e, f);

    if (result == -1)
        result = -errno;
    errno = saved;
    return result;
}

/* These three keep errno. A failed open gives a negative number, which may be closed. */
static inline int os_open_to_read(const char *path)
{
    return (int)quiet_syscall(SYS_openat, AT_FDCWD, path, O_RDONLY | O_CLOEXEC);
}

static inline void os_close(int fd)
{
    if (fd >= 0)
        quiet_syscall(SYS_close, fd);
}

/* One read from the start of a file in /proc or /sys. Returns its length, which is 0 on failure. */
static inline size_t os_read_file(const char *path, char *text, size_t bytes)
{
    int fd = os_open_to_read(path);
    long length = fd < 0 ? 0 : quiet_syscall(SYS_read, fd, text, bytes);

    os_close(fd);
    return length < 0 ? 0 : (size_t)length;
}

#endif
