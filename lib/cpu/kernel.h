/*
 * Whether the running kernel can be trusted to restart a sequence.
 *
 * On AArch64, Linux 6.19 stopped restarting a sequence that it had preempted, unless the thread
 * also migrated. Commit 411c1cf43039 mended that in 7.0.14 and 7.1. No feature bit shows the fix,
 * and a probe would have to wait for a preemption, so the decision goes by the release's name.
 */
#ifndef PCPU_CPU_KERNEL_H
#define PCPU_CPU_KERNEL_H

#include "base/base.h"

enum {
    KERNEL_RELEASE_BYTES = 65,
};

/* Gives a name such as "6.12.9-arm64", or "" if there is no way to read it. */
void kernel_read_release(char release[KERNEL_RELEASE_BYTES]);

/* Whether an AArch64 kernel of this name is known to restart preempted sequences. */
bool kernel_release_is_trusted(const char *release);

/* True on every other architecture, without a system call. */
bool kernel_restarts_sequences(void);

#endif
