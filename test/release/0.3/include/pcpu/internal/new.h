/* How pcpu_new() refuses a C++ type for which zeroed memory is not a new object. */
#ifndef PCPU_INTERNAL_NEW_H
#define PCPU_INTERNAL_NEW_H

#include <pcpu/internal/abi.h>

#if defined(__cplusplus) && __cplusplus >= 201402L
extern "C++" { /* The program may include the C headers inside extern "C". */
#include <type_traits>

namespace pcpu_abi_new
{
/* Whether the compiler can evaluate T{}. Such a constructor has no effect but the value. */
template <typename T, typename = void> struct has_constant_value : std::false_type {
};
template <typename T>
struct has_constant_value<T, std::enable_if_t<(static_cast<void>(T{}), true)>> : std::true_type {
};

/* Whether T{} is known to have a non-zero byte. A pointer or a union in T hides all its bytes. */
template <typename T, typename = void> struct has_nonzero_value : std::false_type {
};

#ifdef __has_builtin
#if __has_builtin(__builtin_bit_cast)
template <typename T> struct bytes_of {
    unsigned char at[sizeof(T)];
};

template <typename T> constexpr bool any_byte_is_set()
{
    const auto bytes = __builtin_bit_cast(bytes_of<T>, T{});

    for (size_t i = 0; i < sizeof(T); i++)
        if (__builtin_constant_p(bytes.at[i] + 0) && bytes.at[i]) /* Padding is not constant. */
            return true;
    return false;
}

/* The size is bounded because the compiler takes time for each byte. */
template <typename T>
using if_readable = std::enable_if_t<
    std::is_trivially_copyable<T>::value && has_constant_value<T>::value && sizeof(T) <= 65536, T>;

template <typename T>
struct has_nonzero_value<T, std::enable_if_t<any_byte_is_set<if_readable<T>>()>> : std::true_type {
};
#endif
#endif

template <typename T, bool = std::is_trivially_default_constructible<T>::value>
struct starts_as_zeros : std::true_type {
};
template <typename T>
struct starts_as_zeros<T, false>
    : std::integral_constant<bool, !std::is_polymorphic<T>::value && has_constant_value<T>::value &&
                                       !has_nonzero_value<T>::value> {
};

template <typename T> struct checked {
    static_assert(std::is_trivially_destructible<T>::value && starts_as_zeros<T>::value,
                  "pcpu_new() gives zeroed memory and runs no constructor or destructor: "
                  "for this type, use pcpu::per_cpu<T> from <pcpu/pcpu.hpp>");
};

template <typename T> checked<std::remove_cv_t<std::remove_all_extents_t<T>>> check(T *);
char check(...); /* A variable-length array cannot be a template's argument. */
} // namespace pcpu_abi_new
}

#define PCPU_ABI_NEW(pointer_type, object)                                                 \
    (static_cast<void>(sizeof(::pcpu_abi_new::check(static_cast<pointer_type>(nullptr)))), \
     static_cast<pointer_type>(object))
#else
#define PCPU_ABI_NEW(pointer_type, object) PCPU_CAST(pointer_type, object)
#endif

#endif
