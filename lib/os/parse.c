#include "os/parse.h"

#include "base/bits.h"

/* Returns the text after the digits, or NULL if there are none or they overflow. */
static const char *parse_number(const char *text, size_t *number)
{
    const char *start = text;

    for (*number = 0; *text >= '0' && *text <= '9'; text++)
        if (__builtin_mul_overflow(*number, 10, number) ||
            __builtin_add_overflow(*number, (size_t)(*text - '0'), number))
            return NULL;
    return text == start ? NULL : text;
}

size_t parse_list(const char *text, uint64_t *bits, size_t limit)
{
    size_t count = 0;

    for (;; text++) {
        size_t first, last;

        text = parse_number(text, &first);
        last = first;
        if (text && *text == '-')
            text = parse_number(text + 1, &last);
        if (!text || last < first || last >= limit)
            return 0;
        bits_fill(bits, first, last + 1, true);
        count = max_size(count, last + 1);
        if (*text != ',')
            return !*text || (*text == '\n' && !text[1]) ? count : 0;
    }
}

/* What a suffix multiplies by, or 0 if it is unknown. */
static size_t unit_of(const char *suffix)
{
    int index = parse_choice((char[]){*suffix, '\0'}, "K|k|M|m|G|g");

    if (index < 0)
        return parse_choice(suffix, "|B|b") < 0 ? 0 : 1;
    return parse_choice(suffix + 1, "|B|b|iB|ib|IB|Ib") < 0 ? 0 : KIB << 10 * (index / 2);
}

bool parse_size(const char *text, size_t *size)
{
    size_t number;
    const char *suffix = parse_number(text, &number);
    size_t unit = suffix ? unit_of(suffix) : 0;

    if (!unit || __builtin_mul_overflow(number, unit, &number))
        return false;
    *size = number;
    return true;
}

int parse_choice(const char *text, const char *choices)
{
    for (int index = 0;; index++, choices++) {
        const char *rest = text;

        for (; *choices && *choices != '|'; choices++)
            rest = rest && *rest == *choices ? rest + 1 : NULL;
        if (rest && !*rest)
            return index;
        if (!*choices)
            return -1;
    }
}
