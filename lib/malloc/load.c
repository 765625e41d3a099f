/* What libpcpu-malloc.so does when it is loaded. */
#include "base/release.h"
#include "os/init.h"

#include <unistd.h>

#define NUMBER RELEASE(".")

/*
 * The loader has already refused a libpcpu.so of another release: see ../exports.map. It cannot do
 * that for a program that holds libpcpu.a and exports its functions, which then take our calls.
 */
__attribute__((constructor(101))) static void at_load(void)
{
    static const char message[] =
        "pcpu: libpcpu-malloc.so needs release " NUMBER ", but the process has another libpcpu\n";

    if (pcpu_version() != PCPU_VERSION) {
        (void)!write(STDERR_FILENO, message, sizeof(message) - 1);
        _exit(127); /* As the loader does. */
    }
    pcpu_private_startup_finish();
}
