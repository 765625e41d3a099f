#include "os/syscall.h"

#include <unistd.h>

/* The kernel returns an error as its number, negated. */
#define MAX_ERRNO 4095

long os_syscall6(long number, long a, long b, long c, long d, long e, long f)
{
#if defined(__x86_64__)
    register long r10 __asm__("r10") = d, r8 __asm__("r8") = e, r9 __asm__("r9") = f;
    long result = number;

    __asm__ __volatile__("syscall"
                         : "+a"(result)
                         : "D"(a), "S"(b), "d"(c), "r"(r10), "r"(r8), "r"(r9)
                         : "rcx", "r11", "memory");
#elif defined(__aarch64__)
    register long x8 __asm__("x8") = number, result __asm__("x0") = a, x1 __asm__("x1") = b,
                     x2 __asm__("x2") = c, x3 __asm__("x3") = d, x4 __asm__("x4") = e,
                     x5 __asm__("x5") = f;

    __asm__ __volatile__("svc #0"
                         : "+r"(result)
                         : "r"(x8), "r"(x1), "r"(x2), "r"(x3), "r"(x4), "r"(x5)
                         : "memory");
#else /* Other architectures have only libc's entry. */
    long result = syscall(number, a, b, c, d, e, f);

    result = result == -1 ? -errno : result;
#endif
    return result < 0 && result >= -MAX_ERRNO ? fail_status((int)-result) : result;
}
