/* The parsers of CPU lists and settings, each against a second reading by regex and strtoull(). */
#include "os/parse.h"
#include "support/expect.h"
#include "system/fuzz/target.h"

#include <ctype.h>
#include <regex.h>
#include <string.h>

enum {
    LIMIT = 192
};

static regex_t list_form, size_form;

__attribute__((constructor)) static void compile_forms(void)
{
    expect(regcomp(&list_form, "^[0-9]+(-[0-9]+)?(,[0-9]+(-[0-9]+)?)*\n?$", REG_EXTENDED) == 0);
    expect(regcomp(&size_form, "^[0-9]+([KkMmGg]([Ii]?[Bb])?|[Bb])?$", REG_EXTENDED) == 0);
}

static bool has_form(const char *text, const regex_t *form)
{
    regmatch_t match;

    /* glibc lets ^ and $ match beside a newline that the pattern itself consumes. */
    return regexec(form, text, 1, &match, 0) == 0 && match.rm_so == 0 && !text[match.rm_eo];
}

static size_t read_list(char *text, bool *listed)
{
    size_t count = 0;

    if (!has_form(text, &list_form))
        return 0;
    do {
        size_t first = strtoull(text, &text, 10);
        size_t last = *text == '-' ? strtoull(text + 1, &text, 10) : first;

        if (first > last || last >= LIMIT)
            return 0;
        memset(listed + first, true, last - first + 1);
        count = last < count ? count : last + 1;
    } while (*text++ == ',');
    return count;
}

static void compare_list(char *text)
{
    uint64_t bits[LIMIT / 64] = {0};
    bool listed[LIMIT] = {false};
    size_t count = read_list(text, listed);

    expect(parse_list(text, bits, LIMIT) == count);
    for (size_t i = 0; count && i < LIMIT; i++)
        expect((bits[i / 64] >> i % 64 & 1) == listed[i]);
}

static void compare_size(const char *text)
{
    const size_t untouched = 12345;
    size_t size = untouched;
    char *suffix;

    errno = 0;
    unsigned __int128 wide = strtoull(text, &suffix, 10);
    bool fits = errno != ERANGE;
    int letter = tolower((unsigned char)*suffix);
    wide <<= letter == 'k' ? 10 : letter == 'm' ? 20 : letter == 'g' ? 30 : 0;
    bool valid = fits && wide <= SIZE_MAX && has_form(text, &size_form);

    expect(parse_size(text, &size) == valid);
    expect(size == (valid ? wide : untouched));
}

static void compare_choice(const char *text)
{
    static const char *const names[] = {"scan", "read", "reader", "0"};
    int index = COUNT_OF(names) - 1;

    while (index >= 0 && strcmp(text, names[index]) != 0)
        index--;
    expect(parse_choice(text, "scan|read|reader|0") == index);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t bytes)
{
    char *text = strndup((const char *)data, bytes);

    expect(text);
    compare_list(text);
    compare_size(text);
    compare_choice(text);
    free(text);
    return 0;
}
