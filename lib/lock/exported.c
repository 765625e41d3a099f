/* The lock's macros and its inline function as functions, for other languages to call. */
#define PCPU_ABI_EXTERN_INLINE

#include <pcpu/lock.h>

extern __typeof__(pcpu_unlock) pcpu_unlock; /* NOLINT(readability-redundant-declaration) */

/* The parentheses keep the macro of the same name from expanding. `offset` is the lock's. */
PCPU_API void *(pcpu_lock_this)(void *ptr, size_t offset);
PCPU_API void *(pcpu_lock_cpu)(void *ptr, size_t offset, int cpu);

void *(pcpu_lock_this)(void *ptr, size_t offset)
{
    return pcpu_abi_lock_this_at(ptr, offset);
}

void *(pcpu_lock_cpu)(void *ptr, size_t offset, int cpu)
{
    return pcpu_abi_lock_cpu_at(ptr, offset, cpu);
}
