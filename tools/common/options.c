/*
 * getopt_long() parses the command line and reports errors of syntax. This file converts and checks
 * the values, and prints the help. argp would print the help too, but musl does not have it.
 */
#include "common/options.h"

#include <ctype.h>
#include <errno.h>
#include <getopt.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    MAX_OPTIONS = 64,
    HELP_COLUMN = 26,
    FIRST_LONG_CODE = 256, /* getopt_long() returns this plus the index of a long option */
};

__attribute__((noreturn)) static void usage_exit(void)
{
    fprintf(stderr, "Try '%s --help'.\n", program_invocation_short_name);
    exit(EXIT_USAGE);
}

void options_fail(const char *format, ...)
{
    va_list arguments;

    fprintf(stderr, "%s: ", program_invocation_short_name);
    va_start(arguments, format);
    vfprintf(stderr, format, arguments);
    va_end(arguments);
    fputc('\n', stderr);
    usage_exit();
}

static void help_print_option(const struct option_spec *spec)
{
    int column = spec->letter ? printf("  -%c, ", spec->letter) : printf("      ");

    column += printf("--%s %s", spec->name, spec->argument ? spec->argument : "");
    for (const char *line = spec->help; *line; column = 0) {
        int length = (int)strcspn(line, "\n");

        printf("%*s%.*s\n", column < HELP_COLUMN ? HELP_COLUMN - column : 1, "", length, line);
        line += length + (line[length] == '\n');
    }
}

static void help_print(const struct command *command, const struct option_spec *specs)
{
    printf("Usage: %s [OPTION]...\n%s\n\n", program_invocation_short_name, command->summary);
    for (; specs->name; specs++)
        help_print_option(specs);
    if (command->epilogue)
        printf("\n%s\n", command->epilogue);
}

/* Parses the number at *cursor, which is within `text`, and steps past it. */
static uint64_t number_parse(const struct option_spec *spec, const char *text, const char **cursor)
{
    static const char suffixes[] = "KMG";
    uint64_t max = spec->max ? spec->max : UINT64_MAX;
    char *end;

    if (!isdigit((unsigned char)**cursor))
        options_fail("--%s: '%s' is not a whole number", spec->name, text);
    errno = 0;

    uint64_t value = strtoull(*cursor, &end, 10);
    bool overflow = errno == ERANGE;
    const char *suffix = *end ? strchr(suffixes, toupper((unsigned char)*end)) : NULL;

    for (ptrdiff_t power = suffix ? suffix - suffixes + 1 : 0; power > 0; power--)
        overflow |= __builtin_mul_overflow(value, spec->count ? 1000 : 1024, &value);
    if ((overflow || value > max) && spec->limit)
        options_fail("--%s: '%s' is more than %s", spec->name, text, spec->limit);
    if (overflow || value < spec->min || value > max)
        options_fail("--%s: '%s' is not between %" PRIu64 " and %" PRIu64, spec->name, text,
                     spec->min, max);
    end += suffix != NULL;
    if (!spec->count && suffix && strncasecmp(end, "iB", 2) == 0)
        end += 2;
    else if (!spec->count && toupper((unsigned char)*end) == 'B')
        end++;
    *cursor = end;
    return value;
}

static struct bounds numbers_parse(const struct option_spec *spec, const char *text)
{
    const char *cursor = text;
    struct bounds bounds;

    bounds.low = bounds.high = number_parse(spec, text, &cursor);
    if (spec->byte_bounds && *cursor == '-') {
        cursor++;
        bounds.high = number_parse(spec, text, &cursor);
    }
    if (*cursor)
        options_fail("--%s: '%s' is not a whole number, such as %s", spec->name, text,
                     spec->count ? "500 or 20k" : "512 or 4KiB");
    if (bounds.low > bounds.high)
        options_fail("--%s: '%s' ends below its start", spec->name, text);
    return bounds;
}

static int choice_parse(const struct option_spec *spec, const char *text)
{
    char known[512] = "";

    for (int i = 0; spec->choices[i]; i++) {
        size_t used = strlen(known);

        if (!strcmp(text, spec->choices[i]))
            return i;
        snprintf(known + used, sizeof(known) - used, "%s%s", i ? ", " : "", spec->choices[i]);
    }
    options_fail("--%s: '%s' is not one of %s", spec->name, text, known);
}

static void option_store(const struct option_spec *spec, const char *text)
{
    if (spec->flag)
        *spec->flag = true;
    else if (spec->count)
        *spec->count = numbers_parse(spec, text).low;
    else if (spec->bytes)
        *spec->bytes = numbers_parse(spec, text).low;
    else if (spec->byte_bounds)
        *spec->byte_bounds = numbers_parse(spec, text);
    else if (spec->choice)
        *spec->choice = choice_parse(spec, text);
    else if (spec->text)
        *spec->text = text;
    else if (spec->each)
        spec->each(text);
}

/* Returns the option for a result of getopt_long(), or NULL if that has reported an error. */
static const struct option_spec *option_find(const struct option_spec *specs, int code)
{
    for (int i = 0; specs[i].name; i++)
        if (code == FIRST_LONG_CODE + i || code == specs[i].letter)
            return &specs[i];
    return NULL;
}

static void options_read(const struct option_spec *specs, int argc, char **argv)
{
    struct option longs[MAX_OPTIONS + 1] = {0};
    char shorts[2 * MAX_OPTIONS + 1] = "", *next_short = shorts;

    for (int i = 0; specs[i].name; i++) {
        longs[i].name = specs[i].name;
        longs[i].has_arg = specs[i].argument ? required_argument : no_argument;
        longs[i].val = FIRST_LONG_CODE + i;
        if (specs[i].letter)
            *next_short++ = specs[i].letter;
        if (specs[i].letter && specs[i].argument)
            *next_short++ = ':';
    }
    argv[0] = program_invocation_short_name; /* getopt_long() starts its messages with argv[0]. */
    for (int code; (code = getopt_long(argc, argv, shorts, longs, NULL)) != -1;) {
        const struct option_spec *spec = option_find(specs, code);

        if (!spec)
            usage_exit();
        option_store(spec, optarg);
    }
    if (optind < argc)
        options_fail("unexpected argument '%s'", argv[optind]);
}

void options_parse(const struct command *command, int argc, char **argv)
{
    bool help = false, version = false;
    struct option_spec specs[MAX_OPTIONS + 1] = {0};
    int count = 0;

    for (; command->options[count].name; count++) {
        if (count == MAX_OPTIONS - 2)
            abort();
        specs[count] = command->options[count];
    }
    specs[count++] = (struct option_spec){"help", 'h', NULL, "show this help", .flag = &help};
    specs[count] = (struct option_spec){"version", 0, NULL, "show the version", .flag = &version};

    options_read(specs, argc, argv);
    if (help)
        help_print(command, specs);
    else if (version)
        printf("%s %s\n", program_invocation_short_name, TOOLS_VERSION);
    if (help || version)
        exit(fflush(stdout) ? EXIT_FAILURE : EXIT_SUCCESS);
}
