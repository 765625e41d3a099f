/* The last file to be linked, but for the heap and its users: see lib/CMakeLists.txt. */
#include "profile/internal.h"

void profile_code_end(void)
{
    __asm__ __volatile__("");
}
