/* The entry points of the libraries that the suite loads with dlopen(). */
#ifndef TEST_MALLOC_LIFETIME_PLUGINS_H
#define TEST_MALLOC_LIFETIME_PLUGINS_H

#include <pcpu/internal/abi.h>

PCPU_BEGIN_DECLS

/* Counts the calling thread's calls, in thread-local storage. */
int plugin_touch(void);

/*
 * Allocates until not a byte is left, with a new-handler that gives up on its second call, and then
 * frees it all. Returns the handler's calls, or -1 if a nothrow new did not give NULL.
 */
int plugin_exhaust(void);

/* Throws std::bad_alloc. */
void plugin_throw(void);

void *plugin_new_nothrow(size_t size);

PCPU_END_DECLS

#endif
