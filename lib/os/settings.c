#include "os/settings.h"

#include "os/parse.h"
#include "os/report.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/auxv.h>
#include <unistd.h>

/* glibc's loader points this at argc, which the arguments, NULL and the environment follow. */
__attribute__((weak, visibility("default"))) extern long *__libc_stack_end;

/* malloc() may be called before libc's constructor has set `environ` and the program's name. */
static const char *lookup(const char *name)
{
    size_t length = strlen(name);

    if (environ || !&__libc_stack_end || *program_invocation_name || getauxval(AT_SECURE))
        return secure_getenv(name);
    for (char **entry = (char **)__libc_stack_end + *__libc_stack_end + 2; *entry; entry++)
        if (strncmp(*entry, name, length) == 0 && (*entry)[length] == '=')
            return *entry + length + 1;
    return NULL;
}

const char *setting_text(const char *name)
{
    const char *text = lookup(name);

    return text && *text ? text : NULL;
}

int setting_choice(const char *name, const char *choices, int otherwise)
{
    const char *text = setting_text(name);
    int index = text ? parse_choice(text, choices) : otherwise;

    if (index >= 0)
        return index;
    report("ignoring %s=%.200s: expected %s", name, text, choices);
    return otherwise;
}

bool setting_flag(const char *name, bool otherwise)
{
    return setting_choice(name, "0|1", otherwise);
}

size_t setting_size(const char *name, size_t otherwise)
{
    const char *text = setting_text(name);
    size_t size = otherwise;

    if (text && !parse_size(text, &size))
        report("ignoring %s=%.200s: expected a number, optionally with K, M or G", name, text);
    return size;
}
