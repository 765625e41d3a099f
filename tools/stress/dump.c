/* A dump for standard output waits in a temporary file, so that it follows the report. */
#include "dump.h"

#include "config.h"
#include "fail.h"

#include <err.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static FILE *file;

static bool dump_is_printed(void)
{
    return !strcmp(config.dump, "-");
}

void dump_open(void)
{
    if (!config.dump)
        return;
    file = dump_is_printed() ? tmpfile() : fopen(config.dump, "ae");
    if (!file)
        err(EXIT_FAILURE, "--dump: cannot open %s",
            dump_is_printed() ? "a temporary file" : config.dump);
}

void dump_capture(struct pcpu_pool *pool)
{
    if (!file)
        return;
    /* EINVAL is a pipe or a device, which has nothing to truncate. */
    if ((ftruncate(fileno(file), 0) && errno != EINVAL) || pcpu_stats_dump(pool, fileno(file)))
        stress_fail("--dump: cannot write %s: %s", config.dump, strerror(errno));
}

void dump_finish(void)
{
    char text[BUFSIZ];

    if (!file)
        return;
    if (dump_is_printed()) {
        putchar('\n');
        rewind(file);
        for (size_t bytes; (bytes = fread(text, 1, sizeof(text), file));)
            fwrite(text, 1, bytes, stdout);
    }
    if (ferror(file) || fclose(file))
        err(EXIT_FAILURE, "--dump: cannot finish %s", config.dump);
}
