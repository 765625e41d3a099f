/*
 * Tells AddressSanitizer and valgrind's memcheck which bytes are free, and ThreadSanitizer what is
 * ordered. All are found at run time, so an ordinary build serves a program that runs under any.
 */
#ifndef PCPU_OS_SHADOW_H
#define PCPU_OS_SHADOW_H

#include "base/base.h"

#define SHADOW_WEAK __attribute__((weak, visibility("default")))

#if defined(__SANITIZE_THREAD__)
#define SHADOW_BUILT_FOR_TSAN true
#elif defined(__has_feature)
#define SHADOW_BUILT_FOR_TSAN __has_feature(thread_sanitizer)
#else
#define SHADOW_BUILT_FOR_TSAN false
#endif

/* AddressSanitizer can poison the end of an aligned group of this many bytes, but not its start. */
#define SHADOW_GROUP_BYTES 8

/* Whether AddressSanitizer, LeakSanitizer or memcheck is running. */
bool shadow_is_enabled(void);
bool shadow_is_memcheck(void);

/* These make an object a block to memcheck, which records their stacks and reports a lost one. */
void shadow_note_alloc(const void *object, size_t bytes);
void shadow_note_free(const void *object);

/* ThreadSanitizer cannot see the ordering that a restartable sequence gives. */
bool shadow_is_thread_sanitizer(void);

void shadow_unpoison(const void *address, size_t bytes);
void shadow_poison(const void *address, size_t bytes);

/* Has memcheck complain if the byte at `address` is poisoned. */
void shadow_check_addressable(const void *address);

/* Adds or removes memory in which LeakSanitizer looks for pointers. */
void shadow_set_root(const void *address, size_t bytes, bool is_root);

SHADOW_WEAK void __tsan_acquire(void *address);
SHADOW_WEAK void __tsan_release(void *address);

/*
 * These show an atomic operation to ThreadSanitizer. They do nothing in a library that was itself
 * built with it, so that it checks the real operation.
 */
static inline void shadow_acquire(void *address)
{
    if (!SHADOW_BUILT_FOR_TSAN && unlikely(__tsan_acquire))
        __tsan_acquire(address);
}

static inline void shadow_release(void *address)
{
    if (!SHADOW_BUILT_FOR_TSAN && unlikely(__tsan_release))
        __tsan_release(address);
}

#endif
