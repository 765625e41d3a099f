/*
 * Static per-CPU variables.
 *
 *     PCPU_DEFINE(int64_t, requests, 0);
 *     PCPU_DEFINE(struct limits, limits, {.low = 1, .high = 9});
 *
 *     pcpu_add(pcpu_var(requests), 1);
 *     pcpu_this_ptr(pcpu_var(limits))->low++;
 *
 * Those are private to their file. For one that other files use, in C or C++:
 *
 *     PCPU_DECLARE(int64_t, errors);             in a header
 *     PCPU_DEFINE_GLOBAL(int64_t, errors, 0);    in one of the files that include it
 *
 * A variable lives in the default pool. It is made by a constructor, or by its first use if that
 * comes earlier; the program aborts if there is no memory for it. It stays valid through exit.
 * After dlclose() its memory is taken back when another library defines one.
 */
#ifndef PCPU_DEFINE_H
#define PCPU_DEFINE_H

#include <pcpu/internal/abi.h>

PCPU_BEGIN_DECLS

/* The functions behind the macros below. */
PCPU_API __attribute__((cold)) void *pcpu_abi_var_create(void **slot, size_t size, size_t align,
                                                         const void *value);
PCPU_API void pcpu_abi_var_retire(void **slot);
PCPU_API void pcpu_abi_var_reap(void);

PCPU_END_DECLS

#ifdef __cplusplus
#define PCPU_ABI_EXTERN_C extern "C"
#else
#define PCPU_ABI_EXTERN_C extern
#endif

/* Only a debugger reads the slot's `pcpu_typed` member. */
#define PCPU_ABI_DEFINE(type, name, getter, ...)                                                 \
    static union {                                                                               \
        void *pcpu_untyped;                                                                      \
        __typeof__(type) *pcpu_typed;                                                            \
    } pcpu_var_slot_##name;                                                                      \
    static inline __typeof__(type) *getter(void)                                                 \
    {                                                                                            \
        static const __typeof__(type) pcpu_value = __VA_ARGS__;                                  \
        void *pcpu_made = __atomic_load_n(&pcpu_var_slot_##name.pcpu_untyped, __ATOMIC_ACQUIRE); \
        if (!PCPU_LIKELY(pcpu_made))                                                             \
            pcpu_made = pcpu_abi_var_create(&pcpu_var_slot_##name.pcpu_untyped, sizeof(type),    \
                                            __alignof__(type), &pcpu_value);                     \
        return PCPU_CAST(__typeof__(type) *, pcpu_made);                                         \
    }                                                                                            \
    __attribute__((constructor)) static void pcpu_var_load_##name(void)                          \
    {                                                                                            \
        pcpu_abi_var_reap();                                                                     \
        (void)getter();                                                                          \
    }                                                                                            \
    __attribute__((destructor)) static void pcpu_var_unload_##name(void)                         \
    {                                                                                            \
        pcpu_abi_var_retire(&pcpu_var_slot_##name.pcpu_untyped);                                 \
    }                                                                                            \
    struct pcpu_var_end_##name

/* At file scope. The initial value is a constant, and `type` can be copied byte by byte. */
#define PCPU_DEFINE(type, name, ...) PCPU_ABI_DEFINE(type, name, pcpu_var_get_##name, __VA_ARGS__)

/*
 * At file scope, once in a file: lets it use a variable of PCPU_DEFINE_GLOBAL. Files share only the
 * function `type *pcpu_global_<name>(void)`, which has C linkage. Each remembers its result.
 */
#define PCPU_DECLARE(type, name)                                                       \
    PCPU_ABI_EXTERN_C __typeof__(type) *pcpu_global_##name(void);                      \
    __attribute__((unused)) static inline __typeof__(type) *pcpu_var_get_##name(void)  \
    {                                                                                  \
        static __typeof__(type) *pcpu_known;                                           \
        __typeof__(type) *pcpu_found = __atomic_load_n(&pcpu_known, __ATOMIC_ACQUIRE); \
        if (!PCPU_LIKELY(pcpu_found)) {                                                \
            pcpu_found = pcpu_global_##name();                                         \
            __atomic_store_n(&pcpu_known, pcpu_found, __ATOMIC_RELEASE);               \
        }                                                                              \
        return pcpu_found;                                                             \
    }                                                                                  \
    typedef __typeof__(type) pcpu_needs_PCPU_DECLARE_of_##name

/* As PCPU_DEFINE, after PCPU_DECLARE. It does not compile if the two give different types. */
#define PCPU_DEFINE_GLOBAL(type, name, ...)                        \
    PCPU_ABI_DEFINE(type, name, pcpu_var_own_##name, __VA_ARGS__); \
    PCPU_ABI_EXTERN_C __typeof__(type) *pcpu_global_##name(void)   \
    {                                                              \
        (void)sizeof(pcpu_needs_PCPU_DECLARE_of_##name);           \
        return pcpu_var_own_##name();                              \
    }                                                              \
    struct pcpu_var_end_##name

/* The per-CPU pointer of a variable. Async-signal-safe once its definer's constructors have run. */
#define pcpu_var(name) pcpu_var_get_##name()

#endif
