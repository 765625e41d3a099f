#include "globals.h"

PCPU_DEFINE_GLOBAL(int64_t, of_cxx, 9);

void *cxx_view_of_library()
{
    return pcpu_var(of_library);
}
