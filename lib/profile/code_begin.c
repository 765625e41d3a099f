/* The first file to be linked: see lib/CMakeLists.txt. */
#include "profile/internal.h"

void profile_code_begin(void)
{
    __asm__ __volatile__("");
}
