/* PCPU_DECLARE and PCPU_DEFINE_GLOBAL. */
#include "globals.h"

#include "support/support.h"

PCPU_DEFINE_GLOBAL(int64_t, of_program, 0);

_Static_assert(__builtin_types_compatible_p(__typeof__(pcpu_var(of_library)), int (*)[3]),
               "a variable keeps its type");

TEST(a_program_uses_a_librarys_object)
{
    ck_assert_ptr_eq(pcpu_var(of_library), library_view());
    ck_assert_ptr_eq(pcpu_var(of_library), pcpu_global_of_library());
    pcpu_for_each_possible(pcpu_var(of_library), cpu)
        require((*pcpu_ptr(pcpu_var(of_library), cpu))[2]++ == 6);
}

TEST(another_files_constructor_may_use_an_object_first)
{
    ck_assert_int_eq(pcpu_sum(pcpu_var(of_program)), 7);
}

TEST(c_and_cxx_use_each_others_objects)
{
#ifdef HAS_CXX
    ck_assert_ptr_eq(cxx_view_of_library(), library_view());
    ck_assert_int_eq(*pcpu_this_ptr(pcpu_var(of_cxx)), 9);
#else
    test_skip("there is no matching C++ compiler");
#endif
}
