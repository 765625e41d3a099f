/*
 * Lets a call that takes int64_t or uint64_t words take `long long` or `unsigned long long` ones,
 * which are other types of the same size on 64-bit Linux.
 *
 * Each such function has a function-like macro of its own name, which converts those pointers and
 * leaves any other argument for the compiler to check. The name alone still means the one function,
 * so its address can be taken. That would not hold for overloads in C++.
 */
#ifndef PCPU_INTERNAL_LONG_LONG_H
#define PCPU_INTERNAL_LONG_LONG_H

#include <pcpu/internal/abi.h>

#ifndef __cplusplus

/* clang-format off */
#define PCPU_ABI_DECAYED(value) __typeof__((void)0, (value))
#define PCPU_ABI_WORD(ptr)                                      \
    (__typeof__(__extension__ _Generic((PCPU_ABI_DECAYED(ptr))0, \
        long long *: (int64_t *)0,                              \
        const long long *: (const int64_t *)0,                  \
        unsigned long long *: (uint64_t *)0,                    \
        const unsigned long long *: (const uint64_t *)0,        \
        default: (PCPU_ABI_DECAYED(ptr))0)))(ptr)
/* clang-format on */

/* Each name spells the function's parameters: W is a pointer to a word, and N is a number. */
#define PCPU_ABI_CALL_W(function, ptr) function(PCPU_ABI_WORD(ptr))
#define PCPU_ABI_CALL_WN(function, ptr, ...) function(PCPU_ABI_WORD(ptr), __VA_ARGS__)
#define PCPU_ABI_CALL_WWN(function, ptr, other, ...) \
    function(PCPU_ABI_WORD(ptr), PCPU_ABI_WORD(other), __VA_ARGS__)
#define PCPU_ABI_CALL_WNW(function, ptr, n, other) \
    function(PCPU_ABI_WORD(ptr), n, PCPU_ABI_WORD(other))

#else

#if __cplusplus >= 201103L
extern "C++" {

/* A parameter that takes whatever converts to `Pointer`, and also an `Other`. */
template <typename Pointer, typename Other> struct pcpu_abi_either {
    static void takes(Pointer);
    template <typename T> static T &&some();

    pcpu_abi_either(Pointer from) : value(from)
    {
    }
    template <typename T, typename = decltype(takes(some<T>()))>
    /* NOLINTNEXTLINE(bugprone-forwarding-reference-overload): it can copy too */
    pcpu_abi_either(T &&from) : value(static_cast<T &&>(from))
    {
    }
    template <typename T, typename = decltype(pcpu_abi_either<Other, Other>::takes(some<T *>()))>
    pcpu_abi_either(T *from, int = 0) : value(reinterpret_cast<Pointer>(from))
    {
    }
    operator Pointer() const
    {
        return value;
    }

  private:
    Pointer value;
};

template <typename T> struct pcpu_abi_parameter {
    using type = T;
};

#ifdef __LP64__
#define PCPU_ABI_ALSO_TAKES(pointer, other)           \
    template <> struct pcpu_abi_parameter<pointer> {  \
        using type = pcpu_abi_either<pointer, other>; \
    }
PCPU_ABI_ALSO_TAKES(int64_t *, long long *);
PCPU_ABI_ALSO_TAKES(const int64_t *, const long long *);
PCPU_ABI_ALSO_TAKES(uint64_t *, unsigned long long *);
PCPU_ABI_ALSO_TAKES(const uint64_t *, const unsigned long long *);
PCPU_ABI_ALSO_TAKES(int64_t *const *, long long *const *);
#endif

template <typename Function> struct pcpu_abi_caller;
template <typename Result, typename... Parameters> struct pcpu_abi_caller<Result(Parameters...)> {
    template <Result (&function)(Parameters...)>
    __attribute__((always_inline)) static Result
    call(typename pcpu_abi_parameter<Parameters>::type... arguments)
    {
        return function(arguments...);
    }
};
}

/* It starts with a name, which `::` may precede, and has no comma to split a macro's argument. */
#define PCPU_ABI_CALL(function, ...) \
    pcpu_abi_caller<decltype(function)>::call<function>(__VA_ARGS__)
#else
#define PCPU_ABI_CALL(function, ...) function(__VA_ARGS__)
#endif

#define PCPU_ABI_CALL_W PCPU_ABI_CALL
#define PCPU_ABI_CALL_WN PCPU_ABI_CALL
#define PCPU_ABI_CALL_WWN PCPU_ABI_CALL
#define PCPU_ABI_CALL_WNW PCPU_ABI_CALL

#endif

#endif
