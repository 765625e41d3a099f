/* A scratch folder for live files, as the current one. */
#ifndef TEST_STATS_FOLDER_H
#define TEST_STATS_FOLDER_H

#include "reading.h"

void folder_enter(void);

/* Removes the folder, and requires that it held `files` files, temporary ones included. */
void folder_leave(int files);

/* Waits until the file at `path` holds `marker` at least `count` times. */
void wait_for(const char *path, const char *marker, size_t count);

/* Valid until the next call. */
const char *name_with_pid(const char *prefix, pid_t pid);

#endif
