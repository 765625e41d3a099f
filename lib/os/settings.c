#include "os/settings.h"

#include "base/bytes.h"
#include "os/init.h"
#include "os/parse.h"
#include "os/report.h"

#include <unistd.h>

/* glibc's loader points this at argc, which the arguments, NULL and the environment follow. */
__attribute__((weak, visibility("default"))) extern long *__libc_stack_end;

static char **first_environment;

/* glibc passes these to a constructor. Other C libraries do not, and the value is never used. */
static void note_environment(int argc, char **argv, char **envp)
{
    (void)argc, (void)argv;
    first_environment = envp;
}

/* It has to precede the constructors of priority 101, the lowest that the attribute may name. */
static __typeof__(note_environment) *first_constructor
    __attribute__((section(".init_array.00100"), used)) = note_environment;

/*
 * Our constructors run before libc's has set `environ` and the program's name, and malloc() may be
 * called earlier still. Before glibc 2.36, a loader that is run as a command overwrites argc.
 */
static char **environment(void)
{
    if (environ || !&__libc_stack_end || *program_invocation_name)
        return environ;
    if (first_environment || !os_facts.has_interpreter)
        return first_environment;
    return (char **)__libc_stack_end + *__libc_stack_end + 2;
}

/* It reads the environment itself, since its caller may hold a lock and getenv() may be wrapped. */
const char *setting_text(const char *name)
{
    debug_assert(os_facts.first_stack);
    for (char **entry = os_facts.secure ? NULL : environment(); entry && *entry; entry++) {
        const char *rest = text_after(*entry, name);

        if (rest && *rest == '=')
            return rest[1] ? rest + 1 : NULL;
    }
    return NULL;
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
        report("ignoring %s=%.200s: expected a size such as 4096, 64K or 64MiB", name, text);
    return size;
}
