/*
 * Static per-CPU variables.
 *
 *     PCPU_DEFINE(int64_t, requests, 0);
 *     PCPU_DEFINE(struct limits, limits, {.low = 1, .high = 9});
 *
 *     pcpu_add(pcpu_var(requests), 1);
 *     pcpu_this_ptr(pcpu_var(limits))->low++;
 *
 * A variable is private to its file and lives in the default pool. It is made by a constructor, or
 * by its first use if that comes earlier; the program aborts if there is no memory for it. It stays
 * valid through exit. After dlclose() its memory is taken back when another library defines one.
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

/*
 * At file scope. The initial value is a constant, and `type` can be copied byte by byte. Only a
 * debugger reads the slot's `pcpu_typed` member.
 */
#define PCPU_DEFINE(type, name, ...)                                                             \
    static union {                                                                               \
        void *pcpu_untyped;                                                                      \
        __typeof__(type) *pcpu_typed;                                                            \
    } pcpu_var_slot_##name;                                                                      \
    static inline __typeof__(type) *pcpu_var_get_##name(void)                                    \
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
        (void)pcpu_var_get_##name();                                                             \
    }                                                                                            \
    __attribute__((destructor)) static void pcpu_var_unload_##name(void)                         \
    {                                                                                            \
        pcpu_abi_var_retire(&pcpu_var_slot_##name.pcpu_untyped);                                 \
    }                                                                                            \
    struct pcpu_var_end_##name

/* The per-CPU pointer of a variable. Async-signal-safe once the file's constructors have run. */
#define pcpu_var(name) pcpu_var_get_##name()

#endif
