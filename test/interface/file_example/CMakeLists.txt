foreach(name file_worker file_metrics)
  add_executable(example-${name} ${PROJECT_SOURCE_DIR}/docs/examples/${name}.c)
  target_link_libraries(example-${name} PRIVATE pcpu::pcpu)
  add_dependencies(suites example-${name})
endforeach()

if(CMAKE_CROSSCOMPILING)
  return()
endif()

set(settings WORKER=$<TARGET_FILE:example-file_worker> METRICS=$<TARGET_FILE:example-file_metrics>)
# Python cannot load a library that was built with a sanitizer, so all workers are then in C.
if(NOT PCPU_SANITIZE)
  list(APPEND settings LIBRARY=$<TARGET_FILE:pcpu>)
endif()
pcpu_add_python_suite(example-file test_example ${settings})
pcpu_add_python_suite(example-file-norseq test_example ${settings} PCPU_RSEQ=0)
