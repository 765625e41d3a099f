include(../../support/cxx.cmake)
if(NOT PCPU_HAS_CXX)
  pcpu_add_skipped_test(cxx "there is no matching C++ compiler")
  return()
endif()

pcpu_add_suite(cxx SOURCES classes.cpp long_long.cpp)

# The compilers' verdicts are the same in every build, so only a plain one asks for them.
if(NOT PCPU_SANITIZE)
  pcpu_add_python_suite(cxx-headers test_headers PCPU_LIBRARY=$<TARGET_FILE:pcpu_static>)
endif()
