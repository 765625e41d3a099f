/* A job is a run of numbered items that the threads share out. The caller is thread 0. */
#ifndef STRESS_JOBS_H
#define STRESS_JOBS_H

#include <stdint.h>

/* Does the items from `first` up to `end`. */
typedef void job_body(unsigned thread, uint64_t first, uint64_t end);

void jobs_start(unsigned threads);
void jobs_stop(void);

/* The first of `total` items that falls to `thread`. Its share ends where the next one's starts. */
uint64_t jobs_share(unsigned thread, uint64_t total);

/* Has each thread do its share in order, and waits for all. Shows progress if there is a label. */
void jobs_run(const char *label, job_body *body, uint64_t total);

/* Sends a signal to the thread after `thread`, the first one being after the last. */
void jobs_signal_next(unsigned thread, int signal);

#endif
