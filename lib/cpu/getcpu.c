#include "cpu/getcpu.h"

ptrdiff_t getcpu_errno_offset;

/* pcpu_rseq_id() reads at an offset from the thread pointer only where there are sequences. */
#if PCPU_RSEQ_SUPPORTED
__attribute__((constructor(101))) static void find_errno(void)
{
    uintptr_t thread_pointer;

#ifdef __x86_64__
    __asm__("movq %%fs:0, %0" : "=r"(thread_pointer)); /* The builtin needs GCC 11. */
#else
    thread_pointer = (uintptr_t)__builtin_thread_pointer();
#endif
    store_relaxed(&getcpu_errno_offset, (ptrdiff_t)((uintptr_t)&errno - thread_pointer));
}
#endif
