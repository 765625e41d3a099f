/* Finds functions in the C++ runtime, however it came into the process. */
#ifndef PCPU_MALLOC_RUNTIME_H
#define PCPU_MALLOC_RUNTIME_H

/*
 * The function `name` in the first loaded object that exports both it and `witness`, or NULL.
 * Allocates nothing. It takes the loader's lock, which a child of fork() can inherit held.
 */
void *runtime_find(const char *name, const char *witness);

/* The same, but only the first object that exports `witness` is searched. */
void *runtime_find_in_first(const char *name, const char *witness);

/* The same in the object that holds `address`, with no lock. Always NULL before glibc 2.35. */
void *runtime_find_at(const void *address, const char *name, const char *witness);

#endif
