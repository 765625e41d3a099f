/* The headers' inline functions and accessor macros as functions, for other languages to call. */
#define PCPU_ABI_EXTERN_INLINE

#include <pcpu/pcpu.h>

/* A declaration with `extern` makes the header's inline definition the external one. */
#define EXPORT(function) extern __typeof__(function) function /* NOLINT(*-macro-parentheses) */

/* NOLINTBEGIN(readability-redundant-declaration) */
EXPORT(pcpu_add);
EXPORT(pcpu_add_double);
EXPORT(pcpu_add_return);
EXPORT(pcpu_add_return_u64);
EXPORT(pcpu_add_u32);
EXPORT(pcpu_add_u64);
EXPORT(pcpu_compare_store);
EXPORT(pcpu_compare_store_u32);
EXPORT(pcpu_compare_store_u64);
EXPORT(pcpu_counter_add);
EXPORT(pcpu_counter_sum);
EXPORT(pcpu_exchange);
EXPORT(pcpu_exchange_u64);
EXPORT(pcpu_stack_pop);
EXPORT(pcpu_stack_push);
EXPORT(pcpu_store_max);
EXPORT(pcpu_store_max_u64);
EXPORT(pcpu_store_min);
EXPORT(pcpu_store_min_u64);
EXPORT(pcpu_sum_u64);
/* NOLINTEND(readability-redundant-declaration) */

/* The parentheses keep the macro of the same name from expanding. */
PCPU_API void *(pcpu_ptr)(void *ptr, int cpu);
PCPU_API void *(pcpu_ptr_stride)(void *ptr, int cpu, size_t stride);
PCPU_API void *(pcpu_this_ptr)(void *ptr);
PCPU_API const void *(pcpu_peek)(const void *ptr, int cpu);
PCPU_API int pcpu_next_active(const void *ptr, int cpu);

void *(pcpu_ptr)(void *ptr, int cpu)
{
    return pcpu_ptr(ptr, cpu);
}

void *(pcpu_ptr_stride)(void *ptr, int cpu, size_t stride)
{
    return pcpu_ptr_stride(ptr, cpu, stride);
}

void *(pcpu_this_ptr)(void *ptr)
{
    return pcpu_this_ptr(ptr);
}

const void *(pcpu_peek)(const void *ptr, int cpu)
{
    return pcpu_peek((const char *)ptr, cpu);
}

/* The step of pcpu_for_each_active(), for any `cpu`: the lowest active CPU above it, or -1. */
int pcpu_next_active(const void *ptr, int cpu)
{
    if (cpu < 0)
        return 0;
    return cpu < PCPU_MAX_CPUS ? pcpu_abi_next_active(ptr, cpu) : -1;
}
