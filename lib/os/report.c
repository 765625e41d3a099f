#include "os/report.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

#define MESSAGE_BYTES 640
#define PREFIX "pcpu: "

void report(const char *format, ...)
{
    char message[MESSAGE_BYTES];
    char line[sizeof(PREFIX) + 4 * MESSAGE_BYTES] = PREFIX;
    size_t length = sizeof(PREFIX) - 1;
    int saved = errno;
    va_list arguments;

    va_start(arguments, format);
    /* NOLINTNEXTLINE(clang-analyzer-valist.Uninitialized): it loses va_start between files */
    vsnprintf(message, sizeof(message), format, arguments);
    va_end(arguments);
    for (const unsigned char *next = (unsigned char *)message; *next; next++) {
        if (*next < ' ' || *next == 0x7f)
            length += (size_t)snprintf(line + length, 5, "\\x%02x", *next);
        else
            line[length++] = (char)*next;
    }
    line[length++] = '\n';
    syscall(SYS_write, STDERR_FILENO, line, length);
    errno = saved;
}

void debug_fail(const char *condition, const char *file, int line)
{
    report("%s:%d: assertion failed: %s", file, line, condition);
    abort();
}

void report_fault(const struct label *label, const char *fault, const void *address)
{
    if (label)
        report("%s at %p in %s \"%s\"", fault, address, label->kind, label->name);
    else
        report("%s at %p", fault, address);
    abort();
}
