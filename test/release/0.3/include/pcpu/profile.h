/* The heap profile, which shows the call stacks that allocated the live objects. */
#ifndef PCPU_PROFILE_H
#define PCPU_PROFILE_H

#include <pcpu/internal/abi.h>

PCPU_BEGIN_DECLS

/*
 * Writes the live objects of every pool, cache and heap by call stack, in gperftools' heap profile
 * format, which pprof reads. The counts are estimates unless PCPU_PROFILE_SAMPLE_BYTES is 1. A
 * per-CPU object counts with the bytes of one copy.
 * Errors: ENOTSUP (the program was started without PCPU_PROFILE=1), ENOMEM, and those of write(),
 * after which a part may have been written.
 */
PCPU_API int pcpu_profile_write(int fd);

PCPU_END_DECLS

#endif
