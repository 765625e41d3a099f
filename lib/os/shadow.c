#include "os/shadow.h"

SHADOW_WEAK void __asan_poison_memory_region(const volatile void *address, size_t bytes);
SHADOW_WEAK void __asan_unpoison_memory_region(const volatile void *address, size_t bytes);
SHADOW_WEAK void __lsan_register_root_region(const void *address, size_t bytes);
SHADOW_WEAK void __lsan_unregister_root_region(const void *address, size_t bytes);

#define MEMCHECK_ALLOCATED 0x1301
#define MEMCHECK_FREED 0x1302
#define MEMCHECK_NO_ACCESS 0x4d430000
#define MEMCHECK_DEFINED 0x4d430002
#define MEMCHECK_EXPECT_ADDRESSABLE 0x4d430004

/* A client request: instructions that do nothing on a real CPU. Memcheck answers non-zero. */
static uint64_t memcheck(uint64_t request, const void *address, size_t bytes)
{
    uint64_t arguments[6] = {request, (uintptr_t)address, bytes};
#if defined(__x86_64__)
    uint64_t answer = 0;

    __asm__ __volatile__("rolq $3, %%rdi; rolq $13, %%rdi; rolq $61, %%rdi; rolq $51, %%rdi\n"
                         "xchgq %%rbx, %%rbx"
                         : "+d"(answer)
                         : "a"(arguments)
                         : "cc", "memory");
#elif defined(__aarch64__)
    register uint64_t answer __asm__("x3") = 0;
    register uint64_t *request_words __asm__("x4") = arguments;

    __asm__ __volatile__("ror x12, x12, 3; ror x12, x12, 13; ror x12, x12, 51; ror x12, x12, 61\n"
                         "orr x10, x10, x10"
                         : "+r"(answer)
                         : "r"(request_words)
                         : "cc", "memory");
#else
    uint64_t answer = 0;

    (void)arguments;
#endif
    return answer;
}

bool shadow_is_enabled(void)
{
    return __asan_poison_memory_region || __lsan_register_root_region || shadow_is_memcheck();
}

bool shadow_is_memcheck(void)
{
    return memcheck(MEMCHECK_DEFINED, NULL, 0);
}

void shadow_note_alloc(const void *object, size_t bytes)
{
    memcheck(MEMCHECK_ALLOCATED, object, bytes);
    memcheck(MEMCHECK_DEFINED, object, bytes);
}

void shadow_note_free(const void *object)
{
    memcheck(MEMCHECK_FREED, object, 0);
}

bool shadow_is_thread_sanitizer(void)
{
    return __tsan_acquire;
}

void shadow_unpoison(const void *address, size_t bytes)
{
    if (__asan_unpoison_memory_region)
        __asan_unpoison_memory_region(address, bytes);
    memcheck(MEMCHECK_DEFINED, address, bytes);
}

void shadow_poison(const void *address, size_t bytes)
{
    if (__asan_poison_memory_region)
        __asan_poison_memory_region(address, bytes);
    memcheck(MEMCHECK_NO_ACCESS, address, bytes);
}

void shadow_check_addressable(const void *address)
{
    memcheck(MEMCHECK_EXPECT_ADDRESSABLE, address, 1);
}

void shadow_set_root(const void *address, size_t bytes, bool is_root)
{
    if (__lsan_register_root_region && __lsan_unregister_root_region)
        (is_root ? __lsan_register_root_region : __lsan_unregister_root_region)(address, bytes);
}
