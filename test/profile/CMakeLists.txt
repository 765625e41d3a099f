pcpu_add_suite(profile INTERNAL SOURCES totals.c
  ENVIRONMENT PCPU_PROFILE=1 PCPU_PROFILE_SAMPLE_BYTES=1)
pcpu_add_suite_run(profile profile-sampled PCPU_PROFILE=1 PCPU_PROFILE_SAMPLE_BYTES=32K)

if(PCPU_SANITIZE OR CMAKE_CROSSCOMPILING)
  return()
endif()
include(../support/cxx.cmake)
find_program(PCPU_PPROF google-pprof)
if(NOT PCPU_PPROF OR NOT PCPU_HAS_CXX)
  pcpu_add_skipped_test(profile-pprof "there is no google-pprof, or no matching C++ compiler")
  return()
endif()

add_executable(profile-subject subject.cpp)
target_link_libraries(profile-subject PRIVATE pcpu ${CMAKE_DL_LIBS})
add_library(profile-plugin MODULE plugin.c)
target_compile_options(profile-subject PRIVATE -g -O2 -fomit-frame-pointer)
set_target_properties(profile-subject PROPERTIES CXX_STANDARD 17)
pcpu_add_python_suite(profile-pprof test_pprof PPROF=${PCPU_PPROF}
  SUBJECT=$<TARGET_FILE:profile-subject> PLUGIN=$<TARGET_FILE:profile-plugin>
  MALLOC=$<TARGET_FILE:pcpu_malloc> PYTHONPATH=${PROJECT_SOURCE_DIR}/tools/plot)
