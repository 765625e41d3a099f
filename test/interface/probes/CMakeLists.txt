if(PCPU_SANITIZE OR CMAKE_CROSSCOMPILING)
  return()
endif()

include(CheckIncludeFile)
check_include_file(sys/sdt.h PCPU_HAS_SDT)
find_program(PCPU_GDB gdb)
if(NOT PCPU_GDB OR NOT PCPU_HAS_SDT)
  pcpu_add_skipped_test(probes "there is no gdb, or no <sys/sdt.h>")
  return()
endif()

add_executable(probes-static subject.c)
target_link_libraries(probes-static PRIVATE pcpu_static)
add_executable(probes-shared subject.c)
target_link_libraries(probes-shared PRIVATE pcpu)

pcpu_add_python_suite(probes test_probes GDB=${PCPU_GDB} MALLOC=$<TARGET_FILE:pcpu_malloc>
  STATIC_SUBJECT=$<TARGET_FILE:probes-static> SHARED_SUBJECT=$<TARGET_FILE:probes-shared>)
