/* The first fault ends the run. */
#ifndef STRESS_FAIL_H
#define STRESS_FAIL_H

/* Reports a fault from any thread, and ends the process with status 1. */
__attribute__((noreturn, format(printf, 1, 2))) void stress_fail(const char *format, ...);

#endif
