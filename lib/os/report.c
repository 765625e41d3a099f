#include "os/report.h"

#include "base/bytes.h"
#include "os/syscall.h"

#include <stdarg.h>
#include <stdlib.h>
#include <unistd.h>

#define LINE_BYTES 2560

struct line {
    size_t length;
    char text[LINE_BYTES + sizeof("\\x00\n")];
};

/* Adds at most `limit` bytes of `text`, with its control characters escaped. */
static void add_text(struct line *line, const char *text, size_t limit)
{
    for (; *text && limit-- && line->length < LINE_BYTES; text++) {
        unsigned char byte = (unsigned char)*text;

        if (byte < ' ' || byte == 0x7f) {
            bytes_copy(line->text + line->length, "\\x0", 3);
            line->length += 4;
            text_of_number(line->text + line->length, byte, 16);
        } else {
            line->text[line->length++] = *text;
        }
    }
}

static void add_number(struct line *line, const char *prefix, uint64_t number, unsigned base)
{
    char digits[24] = "";

    add_text(line, prefix, SIZE_MAX);
    add_text(line, text_of_number(digits + sizeof(digits) - 1, number, base), SIZE_MAX);
}

/* NOLINTBEGIN(clang-analyzer-valist.Uninitialized): it loses va_start between files */

/* Adds the conversion that follows a percent sign, and returns the address of its letter. */
static const char *add_conversion(struct line *line, const char *format, va_list *arguments)
{
    size_t limit = *format == '.' ? 0 : SIZE_MAX;

    for (format += *format == '.'; *format >= '0' && *format <= '9'; format++)
        limit = 10 * limit + (size_t)(*format - '0');
    if (*format == 's') {
        add_text(line, va_arg(*arguments, const char *), limit);
    } else if (*format == 'p') {
        add_number(line, "0x", (uintptr_t)va_arg(*arguments, void *), 16);
    } else {
        long number = va_arg(*arguments, int);

        add_number(line, number < 0 ? "-" : "", (uint64_t)(number < 0 ? -number : number), 10);
    }
    return format;
}

/* NOLINTEND(clang-analyzer-valist.Uninitialized) */

/* It does without vsnprintf(), since its caller may hold a lock and that may be wrapped. */
void report(const char *format, ...)
{
    va_list arguments;
    struct line line;

    line.length = 0;
    add_text(&line, "pcpu: ", SIZE_MAX);
    va_start(arguments, format);
    for (; *format; format++) {
        if (*format == '%')
            format = add_conversion(&line, format + 1, &arguments);
        else
            add_text(&line, format, 1);
    }
    va_end(arguments);
    line.text[line.length++] = '\n';
    quiet_syscall(SYS_write, STDERR_FILENO, line.text, line.length);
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
