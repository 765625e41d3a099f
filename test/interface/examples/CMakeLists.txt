include(../../support/cxx.cmake)

# Builds a program from docs/examples, and requires that it succeeds and prints just this line.
function(add_example file line)
  get_filename_component(name ${file} NAME_WE)
  set(target example-${name})
  add_executable(${target} ${PROJECT_SOURCE_DIR}/docs/examples/${file})
  target_link_libraries(${target} PRIVATE pcpu::pcpu Threads::Threads)
  set_target_properties(${target} PROPERTIES CXX_EXTENSIONS OFF)

  set(check sh -c [[printed=$("$@") && echo "$printed" && test "$printed" = "$0"]] ${line}
    ${CMAKE_CROSSCOMPILING_EMULATOR} $<TARGET_FILE:${target}>)
  add_test(NAME ${target} COMMAND ${check})
  add_test(NAME ${target}-norseq COMMAND ${check})
  set_tests_properties(${target}-norseq PROPERTIES ENVIRONMENT PCPU_RSEQ=0)
endfunction()

add_example(counters.c "400000 requests, 4000 errors, 202752000 bytes")
add_example(histogram.c
  "400000 samples, 48.16 s, from 10 to 1000000 us, p50 <= 31 us, p90 <= 127 us, p99 <= 1023 us")
add_example(intervals.c "400000 samples in all intervals, from 10 to 1000000 us")
add_example(free_list.c "the buffers were used 64000 times, and their number was bounded")
add_example(workers.c "4 workers received 96000000 bytes")
add_example(batches.c "400000 records add up to 1800000")
add_example(scrape.c "route 7: 400, status 200: 392000, status 404: 8000, route 7's bucket 2: 52")
add_example(quota.c "30000000 bytes stored, 100000 requests refused")
add_example(prefork.c "400000 requests collected, 0 left")
add_example(remove_metric.c "8 routes removed, 400000 requests counted")
add_example(reload.c "version 10 is current, 9 freed")
if(PCPU_HAS_CXX)
  add_example(connections.cpp "400000 opened, 400000 closed")
  add_example(shards.cpp "400000 requests: 100000 to /login, 300000 to /search")
else()
  pcpu_add_skipped_test(example-connections "there is no matching C++ compiler")
  pcpu_add_skipped_test(example-shards "there is no matching C++ compiler")
endif()

foreach(name guide migrating)
  set(page ${PROJECT_SOURCE_DIR}/docs/${name}.md)
  add_custom_command(OUTPUT ${name}.c
    COMMAND awk -f ${CMAKE_CURRENT_SOURCE_DIR}/snippets.awk ${page} > ${name}.c
    DEPENDS snippets.awk ${page} VERBATIM)
  add_executable(example-${name} ${name}.c)
  target_link_libraries(example-${name} PRIVATE pcpu::pcpu)
  add_test(NAME example-${name} COMMAND example-${name})
endforeach()

add_test(NAME manual-names COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/names.sh ${PROJECT_SOURCE_DIR})
