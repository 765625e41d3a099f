/*
 * A *mirror* is a bitmap in a file that gets every CPU which the process activates. Inline code
 * asks only whether a CPU is active in the process, so a CPU enters each mirror before that.
 */
#ifndef PCPU_CPU_MIRROR_H
#define PCPU_CPU_MIRROR_H

#include "base/base.h"

/* Where the bitmap lies in the file. It has PCPU_MAX_CPUS bits. */
#define MIRROR_OFFSET 128

struct cpu_mirror;

/* Gives the file the CPUs that are active now, and later ones. NULL with errno. */
struct cpu_mirror *cpu_mirror_open(int fd);
void cpu_mirror_close(struct cpu_mirror *mirror);

/* For cpu_activate(), after its fence. Lock-free and async-signal-safe. */
void cpu_mirrors_add(unsigned cpu);

#endif
