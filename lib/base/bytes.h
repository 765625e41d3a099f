/* Bytes and strings, with no function of libc that a program could wrap: see base.h. */
#ifndef PCPU_BASE_BYTES_H
#define PCPU_BASE_BYTES_H

#include "base/base.h"

bool is_zero(const void *memory, size_t bytes);

/* In these two, a NULL `from` stands for zeros. */
static inline void bytes_copy(void *to, const void *from, size_t bytes)
{
    if (from)
        __builtin_memcpy(to, from, bytes);
    else
        __builtin_memset(to, 0, bytes);
}

static inline bool bytes_equal(const void *to, const void *from, size_t bytes)
{
    return from ? !__builtin_memcmp(to, from, bytes) : is_zero(to, bytes);
}

/* The length of a string, or `limit` if that is less. */
static inline size_t text_length(const char *text, size_t limit)
{
    size_t length = 0;

    for (; length < limit && text[length]; length++)
        __asm__("" : "+r"(length)); /* The compiler would call strnlen(). */
    return length;
}

/* What follows `prefix` in `text`, or NULL if the text does not begin with it. */
static inline const char *text_after(const char *text, const char *prefix)
{
    while (*prefix && *text == *prefix)
        text++, prefix++;
    return *prefix ? NULL : text;
}

/* Writes the digits of `number` backwards from `end`, and returns the first. base <= 16. */
static inline char *text_of_number(char *end, uint64_t number, unsigned base)
{
    do
        *--end = "0123456789abcdef"[number % base];
    while (number /= base);
    return end;
}

#endif
