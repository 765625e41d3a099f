/* Static objects that a program in C and C++ shares with a library. */
#ifndef TEST_OBJECTS_GLOBALS_H
#define TEST_OBJECTS_GLOBALS_H

#include <pcpu/pcpu.h>

PCPU_DECLARE(int64_t, of_program);
PCPU_DECLARE(int[3], of_library);
PCPU_DECLARE(int64_t, of_cxx);

PCPU_BEGIN_DECLS
void *library_view(void);
void *cxx_view_of_library(void);
PCPU_END_DECLS

#endif
