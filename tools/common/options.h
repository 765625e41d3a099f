/*
 * Command-line options from one table, which gives the parser, the checks and --help. A number may
 * end in k, M or G: powers of 1,000 in a count, and of 1,024 in bytes, which may go on with B or
 * iB.
 */
#ifndef TOOLS_COMMON_OPTIONS_H
#define TOOLS_COMMON_OPTIONS_H

#include <stdbool.h>
#include <stdint.h>

enum {
    EXIT_USAGE = 2
};

/* From low to high, both included. Written "LOW-HIGH", or as one number. */
struct bounds {
    uint64_t low, high;
};

/* Set exactly one destination. It keeps its value unless the option is given. */
struct option_spec {
    const char *name;     /* without the dashes */
    char letter;          /* the short form, or 0 */
    const char *argument; /* its name in the help; NULL for a flag */
    const char *help;     /* lines of up to 54 columns */

    bool *flag;
    uint64_t *count;
    uint64_t *bytes;
    struct bounds *byte_bounds;
    int *choice; /* an index into `choices` */
    const char **text;
    void (*each)(const char *text); /* called for every use of the option */

    uint64_t min, max;          /* of a number; a max of 0 sets no limit */
    const char *limit;          /* what `max` is, in words, or NULL */
    const char *const *choices; /* ends with NULL */
};

struct command {
    const char *summary;               /* above the options in the help */
    const char *epilogue;              /* below them, or NULL */
    const struct option_spec *options; /* ends with a NULL name */
};

/* Fills the destinations. Exits after --help, --version, or naming a bad option or any operand. */
void options_parse(const struct command *command, int argc, char **argv);

/* Reports a bad command line and exits with EXIT_USAGE. */
__attribute__((noreturn, format(printf, 1, 2))) void options_fail(const char *format, ...);

#endif
