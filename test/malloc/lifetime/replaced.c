/* A C program that replaces plain operator new, and gets its C++ runtime only by dlopen(). */
#include "malloc/lifetime/plugins.h"
#include "malloc/loader.h"

#include <dlfcn.h>

static __typeof__(plugin_throw) *throw_bad_alloc;
static __typeof__(plugin_new_nothrow) *new_nothrow;
static char only_object[16];

void *replaced_new(size_t size) __asm__("_Znwm");

void *replaced_new(size_t size)
{
    if (size > sizeof(only_object))
        throw_bad_alloc();
    return only_object;
}

static void allocate(void *context)
{
    (void)context;
    require(new_nothrow(sizeof(only_object)) == only_object);
}

TEST(nothrow_new_catches_and_needs_no_loader_lock)
{
    void *plugin = dlopen(PLUGIN_PATH, RTLD_NOW | RTLD_LOCAL);

    if (!dlsym(RTLD_DEFAULT, "_dl_find_object"))
        test_skip("the C library has no _dl_find_object()");
    require(plugin && !dlsym(RTLD_DEFAULT, "__cxa_throw"));
    throw_bad_alloc = (__typeof__(throw_bad_alloc))dlsym(plugin, "plugin_throw");
    new_nothrow = (__typeof__(new_nothrow))dlsym(plugin, "plugin_new_nothrow");
    run_with_loader_locked(allocate, NULL);
    require(!new_nothrow(sizeof(only_object) + 1));
}
