/* The statistics dump that --dump asks for. Without that option these do nothing. */
#ifndef STRESS_DUMP_H
#define STRESS_DUMP_H

#include <pcpu/pcpu.h>

/* Finds out before the run whether the file can be written. What it holds stays for now. */
void dump_open(void);

void dump_capture(struct pcpu_pool *pool);

/* Prints a dump that was meant for standard output. */
void dump_finish(void);

#endif
