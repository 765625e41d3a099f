// Leaks through a wrapper and through a class, unloads a plug-in, and prints its profile.
#include <cstdlib>
#include <dlfcn.h>
#include <pcpu/pcpu.hpp>
#include <pcpu/profile.h>

static void *volatile kept;

extern "C" __attribute__((noinline)) void wrapper(size_t size)
{
    kept = malloc(size);
}

extern "C" __attribute__((noinline)) void leak_malloc()
{
    for (int i = 0; i < 300; i++)
        wrapper(1000);
}

extern "C" __attribute__((noinline)) void leak_per_cpu()
{
    for (int i = 0; i < 500; i++)
        kept = new pcpu::per_cpu<long>();
}

int main(int argc, char **argv)
{
    void *plugin = argc > 1 ? dlopen(argv[1], RTLD_NOW) : nullptr;

    if (!plugin || dlclose(plugin))
        return 2;
    leak_malloc();
    leak_per_cpu();
    return pcpu_profile_write(1) ? errno : 0;
}
