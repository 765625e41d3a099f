/* The process ends by _exit(), because other threads may still be running. */
#include "fail.h"

#include "common/progress.h"

#include <err.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

void stress_fail(const char *format, ...)
{
    va_list arguments;

    flockfile(stderr); /* The lock is never released, so the first report is the only one. */
    progress_clear();
    va_start(arguments, format);
    vwarnx(format, arguments);
    va_end(arguments);
    _exit(EXIT_FAILURE);
}
