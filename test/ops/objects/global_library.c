#include "globals.h"

PCPU_DEFINE_GLOBAL(int[3], of_library, {4, 5, 6});

/* It runs before any constructor of the program, which defines the object. */
__attribute__((constructor)) static void use_early(void)
{
    pcpu_add(pcpu_var(of_program), 7);
}

void *library_view(void)
{
    return pcpu_var(of_library);
}
