# libFuzzer targets, for clang with -DPCPU_SANITIZE=fuzzer-no-link,address,undefined. Other builds
# only compile them.
add_library(pcpu_fuzz_sources OBJECT EXCLUDE_FROM_ALL file.c interface.c parsers.c)
target_link_libraries(pcpu_fuzz_sources PRIVATE pcpu_test_model pcpu_internal)
if(NOT PCPU_SANITIZE MATCHES fuzzer-no-link)
  return()
endif()

set(PCPU_FUZZ_SECONDS 10 CACHE STRING "How long ctest runs a fuzzer that is timed")

foreach(name file interface parsers)
  add_executable(fuzz-${name} ${name}.c)
  target_link_libraries(fuzz-${name} PRIVATE pcpu_test_model pcpu_internal)
  target_link_options(fuzz-${name} PRIVATE -fsanitize=fuzzer)
  file(MAKE_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR}/corpus-${name})
endforeach()
target_link_libraries(fuzz-interface PRIVATE pcpu_test_failures)

# Progress lines would bury the report of a fault.
set(common -seed=1 -verbosity=0 -print_funcs=0 -print_final_stats=1)
set(interface fuzz-interface corpus-interface ${common}
  -max_total_time=${PCPU_FUZZ_SECONDS} -max_len=2048 -len_control=0 -timeout=120)
add_test(NAME fuzz-interface COMMAND ${interface})
add_test(NAME fuzz-interface-norseq COMMAND ${interface})
add_test(NAME fuzz-file COMMAND fuzz-file corpus-file ${common}
  -max_total_time=${PCPU_FUZZ_SECONDS} -max_len=60 -len_control=0 -timeout=120)
add_test(NAME fuzz-parsers COMMAND fuzz-parsers corpus-parsers ${common}
  -runs=100000 -max_len=64 -dict=${CMAKE_CURRENT_SOURCE_DIR}/parsers.dict)
set_tests_properties(fuzz-interface-norseq PROPERTIES ENVIRONMENT PCPU_RSEQ=0)
set_tests_properties(fuzz-file fuzz-interface fuzz-interface-norseq fuzz-parsers
  PROPERTIES LABELS fuzz)
