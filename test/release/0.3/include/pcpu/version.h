/* The release of the headers, and of the library that a program runs with. */
#ifndef PCPU_VERSION_H
#define PCPU_VERSION_H

#include <pcpu/internal/abi.h>

#define PCPU_VERSION_MAJOR 0
#define PCPU_VERSION_MINOR 3
#define PCPU_VERSION_PATCH 0

/* A release as one number, which is greater for a later one. It works in #if. */
#define PCPU_VERSION_OF(major, minor, patch) (1000000 * (major) + 1000 * (minor) + (patch))
#define PCPU_VERSION PCPU_VERSION_OF(PCPU_VERSION_MAJOR, PCPU_VERSION_MINOR, PCPU_VERSION_PATCH)

PCPU_BEGIN_DECLS

/* The library's PCPU_VERSION, which may be later than the headers'. It is async-signal-safe. */
PCPU_API int pcpu_version(void);

PCPU_END_DECLS

#endif
