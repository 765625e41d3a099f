/* A huge object that mremap() will not move. This program's mremap() stands in for libc's. */
#include "heap/fixture.h"

#include <stdarg.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

enum outcome {
    KERNEL_DECIDES,
    TARGET_KEPT,
    TARGET_UNMAPPED,
    TARGET_REUSED,           /* Another thread maps the same addresses before the call returns, */
    TARGET_REUSED_PROTECTED, /* perhaps with no access. */
    OUTCOMES,
};

static enum outcome outcome;
static char *target;
static size_t target_bytes;

/* NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name): libc's names are reserved */
void *mremap(void *address, size_t bytes, size_t new_bytes, int flags, ...)
{
    va_list rest;

    errno = ENOMEM;
    if (!(flags & MREMAP_FIXED))
        return MAP_FAILED;
    va_start(rest, flags);
    target = va_arg(rest, char *); /* NOLINT(*valist*) */
    va_end(rest);
    target_bytes = new_bytes;
    if (outcome == KERNEL_DECIDES)
        return (void *)syscall(SYS_mremap, address, bytes, new_bytes, flags, target);
    if (outcome == TARGET_UNMAPPED)
        require(munmap(target, new_bytes) == 0);
    if (outcome >= TARGET_REUSED)
        require(mmap(target, new_bytes, outcome == TARGET_REUSED ? PROT_READ : PROT_NONE,
                     MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0) == target);
    return MAP_FAILED;
}

TEST_LOOP(a_failed_move_unmaps_its_own_target_and_nothing_else, OUTCOMES)
{
    struct rng rng = rng_start(0);
    struct object object = object_make(NULL, LARGE_MAX + MIB, &rng);

    outcome = (enum outcome)_i;
    /* Advice for a part splits the mapping, and the kernel grows only a whole one. */
    require(madvise(object.start + MIB, MIB, MADV_RANDOM) == 0);
    object_resize(&object, 2 * LARGE_MAX, &rng);
    object_free(&object);
    require(target);
    ck_assert_int_eq(is_mapped(target), outcome >= TARGET_REUSED);
    ck_assert_int_eq(is_mapped(target + target_bytes - 1), outcome >= TARGET_REUSED);
    finish(NULL);
}
