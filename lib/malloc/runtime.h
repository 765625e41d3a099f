/* Finds functions in the C++ runtime, however it came into the process. */
#ifndef PCPU_MALLOC_RUNTIME_H
#define PCPU_MALLOC_RUNTIME_H

#include <stdbool.h>

/* A loaded object counts as a runtime if it exports this. No allocator does. */
#define GET_NEW_HANDLER "_ZSt15get_new_handlerv"

/*
 * The function `name` in the first runtime that has it, or NULL. With `first_only`, the search ends
 * at the first runtime. It allocates nothing, but takes the loader's lock, which a child of fork()
 * can inherit held.
 */
void *runtime_find(const char *name, bool first_only);

/* The same in the object that holds `address`, with no lock. Always NULL before glibc 2.35. */
void *runtime_find_at(const void *address, const char *name);

#endif
