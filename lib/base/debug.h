/*
 * Assertions, which run in debug and sanitizer builds. PCPU_DEBUG is 1 there and 0 elsewhere, so a
 * condition is compiled either way. They check the library; robust mode checks the program.
 */
#ifndef PCPU_BASE_DEBUG_H
#define PCPU_BASE_DEBUG_H

#ifndef PCPU_DEBUG
#define PCPU_DEBUG 0
#endif

/* Prints the condition and its place, and aborts. It is defined in os/report.c. */
__attribute__((noreturn, cold)) void debug_fail(const char *condition, const char *file, int line);

#define debug_assert(condition) \
    (PCPU_DEBUG && !(condition) ? debug_fail(#condition, __FILE__, __LINE__) : (void)0)

#endif
