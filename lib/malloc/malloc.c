/*
 * C's allocation functions on the default heap. The heap does the work; this file adds the rules
 * that differ from one function to the next, as glibc has them. No function calls another by its
 * public name, so a program that wraps one of them sees only its own calls.
 */
#include "heap/fast.h"

#include <errno.h>
#include <unistd.h>

/* Declared here, since each libc declares a different subset, under its own parameter names. */
PCPU_API void *malloc(size_t size);
PCPU_API void *calloc(size_t count, size_t size);
PCPU_API void *realloc(void *object, size_t size);
PCPU_API void *reallocarray(void *object, size_t count, size_t size);
PCPU_API void free(void *object);
PCPU_API void cfree(void *object);
PCPU_API void free_sized(void *object, size_t size);
PCPU_API void free_aligned_sized(void *object, size_t align, size_t size);
PCPU_API void *aligned_alloc(size_t align, size_t size);
PCPU_API int posix_memalign(void **result, size_t align, size_t size);
PCPU_API void *memalign(size_t align, size_t size);
PCPU_API void *valloc(size_t size);
PCPU_API void *pvalloc(size_t size);
PCPU_API size_t malloc_usable_size(void *object);
PCPU_API int malloc_trim(size_t pad);

void *malloc(size_t size)
{
    return inline_alloc(size);
}

void *calloc(size_t count, size_t size)
{
    return pcpu_heap_calloc(NULL, count, size);
}

static void *resize(void *object, size_t size)
{
    if (!object)
        return inline_alloc(size);
    if (size)
        return pcpu_heap_realloc(NULL, object, size);
    pcpu_heap_free(object);
    return NULL;
}

void *realloc(void *object, size_t size)
{
    return resize(object, size);
}

void *reallocarray(void *object, size_t count, size_t size)
{
    size_t bytes;

    return __builtin_mul_overflow(count, size, &bytes) ? fail_null(ENOMEM) : resize(object, bytes);
}

void free(void *object)
{
    inline_free(object);
}

void cfree(void *object)
{
    pcpu_heap_free(object);
}

/* An object's span knows its size, so the sized frees ignore the one that they are given. */
void free_sized(void *object, size_t size)
{
    (void)size;
    inline_free(object);
}

void free_aligned_sized(void *object, size_t align, size_t size)
{
    (void)align;
    (void)size;
    inline_free(object);
}

void *aligned_alloc(size_t align, size_t size)
{
    return pcpu_heap_alloc_aligned(NULL, size, align);
}

int posix_memalign(void **result, size_t align, size_t size)
{
    int saved = errno;
    int error = 0;
    void *object;

    if (align < sizeof(void *))
        return EINVAL;
    object = pcpu_heap_alloc_aligned(NULL, size, align);
    if (object)
        *result = object;
    else
        error = errno;
    errno = saved;
    return error;
}

/* Rounds `align` up to a power of two. */
void *memalign(size_t align, size_t size)
{
    size_t power = 1;

    if (align > SIZE_MAX / 2 + 1)
        return fail_null(EINVAL);
    while (power < align)
        power *= 2;
    return pcpu_heap_alloc_aligned(NULL, size, power);
}

void *valloc(size_t size)
{
    return pcpu_heap_alloc_aligned(NULL, size, (size_t)getpagesize());
}

void *pvalloc(size_t size)
{
    size_t page_bytes = (size_t)getpagesize();

    if (__builtin_add_overflow(size, page_bytes - 1, &size))
        return fail_null(ENOMEM);
    return pcpu_heap_alloc_aligned(NULL, size & ~(page_bytes - 1), page_bytes);
}

size_t malloc_usable_size(void *object)
{
    return pcpu_heap_usable_size(object);
}

/* `pad` is what to leave at the top of the program break, which this heap does not use. */
int malloc_trim(size_t pad)
{
    (void)pad;
    return pcpu_heap_trim(NULL) > 0;
}
