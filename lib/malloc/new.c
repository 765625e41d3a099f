/*
 * C++'s operators new and delete, written in C under their mangled names.
 *
 * Four forms reach the heap: new and delete, plain and aligned. The standard defines the other
 * sixteen in terms of those, and programs that replace only a few forms count on it, so here too
 * they call on through the dynamic linker.
 *
 * C can neither throw nor catch. When memory runs out, the process's own C++ runtime does both.
 */
#include "heap/fast.h"
#include "malloc/runtime.h"

#include <stdlib.h>
#include <unistd.h>

/* The mangled types of the parameters. */
#define SIZE "m"
#define ALIGN "St11align_val_t"
#define NOTHROW "RKSt9nothrow_t"

#define NEW "_Znw" SIZE
#define NEW_ARRAY "_Zna" SIZE
#define DELETE "_ZdlPv"
#define DELETE_ARRAY "_ZdaPv"
#define THROW_BAD_ALLOC "_ZSt17__throw_bad_allocv"

/* Weak, so that no compiler binds a call to an operator before the dynamic linker does. */
#define EXPORT PCPU_API __attribute__((weak))
#define ALIAS(symbol, target) __asm__(symbol) __attribute__((alias(#target)))
#define OPERATOR(symbol, signature)   \
    EXPORT signature __asm__(symbol); \
    signature
#define UNUSED __attribute__((unused))

typedef void (*new_handler)(void);

/*
 * Null unless the runtime was loaded with the program. These references also make a program with a
 * static runtime export the two functions.
 */
EXPORT new_handler std_get_new_handler(void) __asm__(GET_NEW_HANDLER);
EXPORT void std_throw_bad_alloc(void) __asm__(THROW_BAD_ALLOC);

static new_handler current_handler(void)
{
    new_handler (*get)(void) = std_get_new_handler;

    if (!get)
        get = (new_handler(*)(void))runtime_find(GET_NEW_HANDLER, false);
    return get ? get() : NULL;
}

__attribute__((noreturn)) static void throw_bad_alloc(void)
{
    static const char message[] =
        "pcpu: operator new is out of memory, and no C++ runtime can throw std::bad_alloc\n";
    void *(*runtime_new)(size_t);

    if (std_throw_bad_alloc)
        std_throw_bad_alloc();
    runtime_new = (void *(*)(size_t))runtime_find(NEW, false);
    if (runtime_new)
        runtime_new(SIZE_MAX); /* malloc() refuses that, so it throws */
    (void)!write(STDERR_FILENO, message, sizeof(message) - 1);
    abort();
}

/* Here and below, `align` 0 stands for a form that takes no alignment. */
ALWAYS_INLINE void *try_alloc(size_t size, size_t align)
{
    return align ? pcpu_heap_alloc_aligned(NULL, size, align) : inline_alloc(size);
}

/* Allocates, calling the new-handler until that makes room or throws. */
static NOINLINE void *alloc_or_throw(size_t size, size_t align)
{
    void *object;

    while (!(object = try_alloc(size, align))) {
        new_handler handler = current_handler();

        if (!handler)
            throw_bad_alloc();
        handler();
    }
    return object;
}

static void *own_new(size_t size)
{
    void *object = heap_try_alloc(HEAP_DEFAULT, size);

    return likely(object) ? object : alloc_or_throw(size, 0);
}

static void *own_new_aligned(size_t size, size_t align)
{
    return alloc_or_throw(size, align);
}

static void *own_new_array(size_t size);
static void *own_new_array_aligned(size_t size, size_t align);

/* The throwing forms have two names, so that the nothrow forms can tell if they were replaced. */
EXPORT void *op_new(size_t size) ALIAS(NEW, own_new);
EXPORT void *op_new_array(size_t size) ALIAS(NEW_ARRAY, own_new_array);
EXPORT void *op_new_aligned(size_t size, size_t align) ALIAS(NEW ALIGN, own_new_aligned);
EXPORT void *op_new_array_aligned(size_t size, size_t align)
    ALIAS(NEW_ARRAY ALIGN, own_new_array_aligned);

static void *own_new_array(size_t size)
{
    return op_new(size);
}

static void *own_new_array_aligned(size_t size, size_t align)
{
    return op_new_aligned(size, align);
}

static bool replaced(bool array, size_t align)
{
    if (align)
        return op_new_aligned != own_new_aligned ||
               (array && op_new_array_aligned != own_new_array_aligned);
    return op_new != own_new || (array && op_new_array != own_new_array);
}

/* Indexed by whether the form is for an array, and then by whether it is aligned. */
static const char *const nothrow_symbols[2][2] = {
    {NEW NOTHROW, NEW ALIGN NOTHROW},
    {NEW_ARRAY NOTHROW, NEW_ARRAY ALIGN NOTHROW},
};

/* The nothrow forms of a runtime that was loaded with the program, and so is never unloaded. */
static void *startup_forms[2][2];

/* The constructor takes the loader's lock, so that no later call has to. */
__attribute__((constructor)) static void find_startup_forms(void)
{
    static bool done;

    if (!std_get_new_handler || __atomic_load_n(&done, __ATOMIC_ACQUIRE))
        return;
    for (int array = 0; array < 2; array++)
        for (int aligned = 0; aligned < 2; aligned++)
            store_relaxed(&startup_forms[array][aligned],
                          runtime_find(nothrow_symbols[array][aligned], true));
    __atomic_store_n(&done, true, __ATOMIC_RELEASE);
}

/*
 * The runtime's version of a nothrow form, or NULL. `tag` is std::nothrow, which lies in the
 * caller's runtime if that came by dlopen(). Only a call that has run out of memory goes on to
 * search every object.
 */
static void *runtime_nothrow(bool array, size_t align, const void *tag)
{
    const char *symbol = nothrow_symbols[array][align != 0];
    void *form;

    find_startup_forms(); /* Another library's constructor may run before this one's. */
    form = load_relaxed(&startup_forms[array][align != 0]);
    if (!form)
        form = runtime_find_at(tag, symbol);
    return form || replaced(array, align) ? form : runtime_find(symbol, false);
}

/*
 * A nothrow form whose work may throw: the runtime's version calls the throwing form and catches.
 * A program with a static runtime has no such version to find. There the new-handler is left out,
 * and a replacement is called with nothing to catch for it.
 */
static NOINLINE void *delegate(bool array, size_t size, size_t align, const void *tag)
{
    void *form = runtime_nothrow(array, align, tag);

    if (form && align)
        return ((void *(*)(size_t, size_t, const void *))form)(size, align, tag);
    if (form)
        return ((void *(*)(size_t, const void *))form)(size, tag);
    if (!replaced(array, align))
        return NULL;
    if (align)
        return array ? op_new_array_aligned(size, align) : op_new_aligned(size, align);
    return array ? op_new_array(size) : op_new(size);
}

ALWAYS_INLINE void *attempt(bool array, size_t size, size_t align, const void *tag)
{
    void *object = replaced(array, align) ? NULL : try_alloc(size, align);

    return likely(object) ? object : delegate(array, size, align, tag);
}

OPERATOR(NEW NOTHROW, void *op_new_nothrow(size_t size, const void *tag))
{
    return attempt(false, size, 0, tag);
}

OPERATOR(NEW_ARRAY NOTHROW, void *op_new_array_nothrow(size_t size, const void *tag))
{
    return attempt(true, size, 0, tag);
}

OPERATOR(NEW ALIGN NOTHROW,
         void *op_new_aligned_nothrow(size_t size, size_t align, const void *tag))
{
    return attempt(false, size, align, tag);
}

OPERATOR(NEW_ARRAY ALIGN NOTHROW,
         void *op_new_array_aligned_nothrow(size_t size, size_t align, const void *tag))
{
    return attempt(true, size, align, tag);
}

OPERATOR(DELETE, void op_delete(void *object))
{
    inline_free(object);
}

OPERATOR(DELETE ALIGN, void op_delete_aligned(void *object, UNUSED size_t align))
{
    inline_free(object);
}

OPERATOR(DELETE_ARRAY, void op_delete_array(void *object))
{
    op_delete(object);
}

OPERATOR(DELETE_ARRAY ALIGN, void op_delete_array_aligned(void *object, size_t align))
{
    op_delete_aligned(object, align);
}

/* The sized and nothrow forms of a delete, which drop their extra argument. */
#define DELETE_VARIANTS(symbol, name)                                                         \
    OPERATOR(symbol SIZE, void name##_sized(void *object, UNUSED size_t size))                \
    {                                                                                         \
        name(object);                                                                         \
    }                                                                                         \
    OPERATOR(symbol NOTHROW, void name##_nothrow(void *object, UNUSED const void *tag))       \
    {                                                                                         \
        name(object);                                                                         \
    }                                                                                         \
    OPERATOR(symbol SIZE ALIGN,                                                               \
             void name##_sized_aligned(void *object, UNUSED size_t size, size_t align))       \
    {                                                                                         \
        name##_aligned(object, align);                                                        \
    }                                                                                         \
    OPERATOR(symbol ALIGN NOTHROW,                                                            \
             void name##_aligned_nothrow(void *object, size_t align, UNUSED const void *tag)) \
    {                                                                                         \
        name##_aligned(object, align);                                                        \
    }

DELETE_VARIANTS(DELETE, op_delete)
DELETE_VARIANTS(DELETE_ARRAY, op_delete_array)
