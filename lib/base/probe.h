/*
 * Static (USDT) probes, for bpftrace, perf and gdb. Each is one no-op instruction until a tracer
 * attaches. docs/reference.md lists them. Without SystemTap's header there are none.
 *
 * A free's probe comes before the free, so a tracer never sees one address allocated twice.
 */
#ifndef PCPU_BASE_PROBE_H
#define PCPU_BASE_PROBE_H

#if __has_include(<sys/sdt.h>)
#define SDT_USE_VARIADIC
#include <sys/sdt.h>

/* NOLINTNEXTLINE(bugprone-sizeof-expression) */
#define probe(name, ...) STAP_PROBEV(pcpu, name, __VA_ARGS__)
#else
static inline void probe_nothing(const void *first, ...)
{
    (void)first;
}

#define probe(name, ...) probe_nothing(__VA_ARGS__)
#endif

#endif
