# What was released keeps working. Each folder here is one release, as `freeze` saved it, and every
# test runs once for each. C files in a release's folder join its suite: they test what it added.
include(../support/cxx.cmake)

set(client_languages c)
if(PCPU_HAS_CXX)
  list(APPEND client_languages cpp)
endif()

# Makes release-<version>, which gives a program that release's headers and today's libraries.
function(add_release_interface version folder)
  # A program that was linked at the release asks for the symbol versions of that time.
  set(versions "")
  foreach(library libpcpu libpcpu-rseq-compat)
    file(STRINGS ${folder}/exports/${library}.txt symbols REGEX @)
    foreach(symbol IN LISTS symbols)
      string(REGEX REPLACE "^([^@]+)(@[^ ]+).*" "\\1, \\1\\2" operands ${symbol})
      string(APPEND versions "__asm__(\".symver ${operands}\");\n")
    endforeach()
  endforeach()
  set(header ${CMAKE_CURRENT_BINARY_DIR}/versions-${version}.h)
  file(GENERATE OUTPUT ${header} CONTENT "${versions}")

  add_library(release-${version} INTERFACE)
  target_include_directories(release-${version} SYSTEM INTERFACE ${folder}/include)
  target_compile_options(release-${version} INTERFACE "SHELL:-include \"${header}\"")
  target_link_libraries(release-${version} INTERFACE
    $<LINK_ONLY:pcpu_rseq_compat> $<LINK_ONLY:pcpu>)
endfunction()

# Builds client.<language> against `interface` as a plugin, whose path `suite` gets in `macro`.
function(add_client_plugin suite macro language interface)
  set(plugin client-${interface}-${language})
  if(NOT TARGET ${plugin})
    add_library(${plugin} MODULE client.${language})
    target_link_libraries(${plugin} PRIVATE ${interface})
  endif()
  target_compile_definitions(${suite} PRIVATE ${macro}="$<TARGET_FILE:${plugin}>")
  add_dependencies(${suite} ${plugin})
endfunction()

# pcpu_add_suite() would put today's headers first.
function(add_release_suite version folder)
  set(name release-${version})
  file(GLOB additions CONFIGURE_DEPENDS ${folder}/*.c)
  add_executable(test-${name} programs.c ${additions})
  target_link_libraries(test-${name} PRIVATE
    pcpu_test_main pcpu_test_interrupt ${name} ${CMAKE_DL_LIBS})
  foreach(language IN LISTS client_languages)
    string(TOUPPER ${language} prefix)
    target_sources(test-${name} PRIVATE client.${language})
    add_client_plugin(test-${name} ${prefix}_PLUGIN ${language} ${name})
  endforeach()
  add_client_plugin(test-${name} TODAYS_PLUGIN c pcpu_rseq_compat)
  set_target_properties(test-${name} PROPERTIES
    RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/test/bin)
  add_dependencies(suites test-${name})
  pcpu_add_suite_run(${name} ${name})
  pcpu_add_suite_run(${name} ${name}-norseq PCPU_RSEQ=0)
endfunction()

function(add_release_modules version folder)
  set(environment RELEASE=${folder} PCPU_BUILD=${PROJECT_BINARY_DIR} CC=${CMAKE_C_COMPILER}
    PYTHONPATH=${PROJECT_SOURCE_DIR}/tools/plot)
  foreach(module frozen exports headers saved)
    add_test(NAME release-${version}-${module} COMMAND ${PCPU_PYTHON} -B -m unittest test_${module}
      WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR})
    set_tests_properties(release-${version}-${module} PROPERTIES
      ENVIRONMENT "${environment}" TIMEOUT 600)
  endforeach()
  if(EXISTS ${folder}/saved/counts.pool)
    pcpu_add_python_suite(release-${version}-pool-file test_pool_file ${environment})
  endif()
  set_tests_properties(release-${version}-saved PROPERTIES DISABLED $<BOOL:${lacks_matplotlib}>)
endfunction()

# A sanitizer changes what the libraries export, and files are the same in every build.
if(PCPU_SANITIZE OR CMAKE_CROSSCOMPILING)
  set(plain_build OFF)
else()
  set(plain_build ON)
  find_program(PCPU_PYTHON python3 HINTS /usr/bin DOC "A Python that has matplotlib")
  execute_process(COMMAND ${PCPU_PYTHON} -c "import matplotlib"
    RESULT_VARIABLE lacks_matplotlib OUTPUT_QUIET ERROR_QUIET)
  add_executable(release-sample sample.c)
  target_link_libraries(release-sample PRIVATE pcpu::pcpu)
  set_target_properties(release-sample PROPERTIES
    RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/test/bin)
  add_dependencies(suites release-sample pcpu_malloc)
endif()

file(GLOB releases CONFIGURE_DEPENDS LIST_DIRECTORIES true [0-9]*)
foreach(release IN LISTS releases)
  get_filename_component(version ${release} NAME)
  add_release_interface(${version} ${release})
  add_release_suite(${version} ${release})
  if(plain_build)
    add_release_modules(${version} ${release})
  endif()
endforeach()
