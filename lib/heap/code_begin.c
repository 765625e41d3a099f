/* The first file to be linked of the heap and its users: see lib/CMakeLists.txt. */
#include "profile/profile.h"

void heap_code_begin(void)
{
    __asm__ __volatile__("");
}
