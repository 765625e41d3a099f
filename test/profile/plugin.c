/* It allocates an object that outlives it. */
#include <stdlib.h>

__attribute__((constructor)) static void at_load(void)
{
    static void *volatile kept;

    kept = malloc(77777);
    (void)kept;
}
