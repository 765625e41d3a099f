/* Running part of a test in a child process, to watch it exit, abort or print. */
#include "support/support.h"

#include <fnmatch.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

static pid_t spawn(child_body *body, void *context, int error_fd)
{
    pid_t child = fork();

    require(child >= 0);
    if (child == 0) {
        setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
        dup2(error_fd, STDERR_FILENO);
        body(context);
        _exit(0);
    }
    return child;
}

static int reap(pid_t child)
{
    int status;

    require(TEMP_FAILURE_RETRY(waitpid(child, &status, 0)) == child);
    return status;
}

void deadline(unsigned seconds)
{
    const char *multiplier = getenv("CK_TIMEOUT_MULTIPLIER");

    (void)signal(SIGALRM, SIG_DFL);
    alarm((unsigned)(seconds * (multiplier ? strtod(multiplier, NULL) : 1)));
}

pid_t child_start(child_body *body, void *context)
{
    return spawn(body, context, STDERR_FILENO);
}

void child_join(pid_t child)
{
    int status = reap(child);

    require_msg(status == 0, "the child ended with status %#x", status);
}

void child_capture(child_body *body, void *context, struct child_result *result)
{
    int fd = memfd_create("stderr", 0);

    require(fd >= 0);
    result->status = reap(spawn(body, context, fd));
    ssize_t length = pread(fd, result->output, sizeof(result->output) - 1, 0);
    require(length >= 0);
    result->output[length] = '\0';
    close(fd);
}

void expect_abort(child_body *body, void *context, const char *format, ...)
{
    struct child_result result;
    char pattern[1024];
    va_list arguments;

    va_start(arguments, format);
    (void)vsnprintf(pattern, sizeof(pattern), format, arguments);
    va_end(arguments);

    child_capture(body, context, &result);
    require_msg(WIFSIGNALED(result.status) && WTERMSIG(result.status) == SIGABRT,
                "no abort for \"%s\": status %#x, output \"%.1000s\"", pattern, result.status,
                result.output);
    /* qemu-user adds a line of its own. */
    char *end = strchr(result.output, '\n');
    require_msg(end && (!end[1] || strncmp(end + 1, "qemu: ", 6) == 0), "not one line: \"%.1000s\"",
                result.output);
    *end = '\0';
    require_msg(fnmatch(pattern, result.output, 0) == 0, "\"%.1000s\" does not match \"%s\"",
                result.output, pattern);
}
