# Every folder with a CMakeLists.txt, here or one level down, adds its own suites. A suite is one
# Check program. docs/testing.md has a map of the folders.

if(CMAKE_CROSSCOMPILING)
  set(check_names libcheck_pic.a libcheck.a)
  set(subunit_names libsubunit.a)
else()
  set(check_names check_pic check)
  set(subunit_names subunit)
endif()
find_path(CHECK_INCLUDE_DIR check.h)
find_library(CHECK_LIBRARY NAMES ${check_names})
find_library(SUBUNIT_LIBRARY NAMES ${subunit_names})
if(NOT CHECK_INCLUDE_DIR OR NOT CHECK_LIBRARY)
  message(FATAL_ERROR "The tests need Check (Debian: check). -DBUILD_TESTING=OFF leaves them out.")
endif()

# A program that has its own main() links only these helpers.
add_library(pcpu_test_support STATIC
  support/child.c support/memory.c support/random.c support/threads.c)
target_include_directories(pcpu_test_support PUBLIC ${CMAKE_CURRENT_SOURCE_DIR})
target_include_directories(pcpu_test_support SYSTEM PUBLIC ${CHECK_INCLUDE_DIR})
target_link_libraries(pcpu_test_support PUBLIC
  ${CHECK_LIBRARY} $<$<BOOL:${SUBUNIT_LIBRARY}>:${SUBUNIT_LIBRARY}> m rt Threads::Threads)

add_library(pcpu_test_clock STATIC support/clock.c)
target_include_directories(pcpu_test_clock PUBLIC ${CMAKE_CURRENT_SOURCE_DIR})
target_link_options(pcpu_test_clock INTERFACE LINKER:--wrap=os_clock_ms,--undefined=os_clock_ms)
target_link_options(pcpu_test_clock INTERFACE LINKER:--undefined=__wrap_os_clock_ms)

add_library(pcpu_test_main STATIC support/main.c)
target_link_libraries(pcpu_test_main PUBLIC pcpu_test_support)

# Builds every suite and nothing else.
add_custom_target(suites)

# pcpu_add_suite(<name> SOURCES <file>... [INTERNAL] [ONCE] [LIBRARIES <target>...]
#                [ENVIRONMENT <VAR=value>...])
#
# Builds <build>/test/bin/test-<name> and gives ctest <name> and, with PCPU_RSEQ=0, <name>-norseq.
# INTERNAL links the library's internal functions in place of its public interface. ONCE leaves out
# the second run, for code that never uses rseq.
function(pcpu_add_suite name)
  cmake_parse_arguments(PARSE_ARGV 1 arg "INTERNAL;ONCE" "" "SOURCES;LIBRARIES;ENVIRONMENT")
  if(arg_INTERNAL)
    set(library pcpu_internal)
  else()
    set(library pcpu::pcpu)
  endif()
  add_executable(test-${name} ${arg_SOURCES})
  target_link_libraries(test-${name} PRIVATE pcpu_test_main ${arg_LIBRARIES} ${library})
  set_target_properties(test-${name} PROPERTIES
    RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/test/bin)
  add_dependencies(suites test-${name})

  pcpu_add_suite_run(${name} ${name} ${arg_ENVIRONMENT})
  if(NOT arg_ONCE)
    pcpu_add_suite_run(${name} ${name}-norseq ${arg_ENVIRONMENT} PCPU_RSEQ=0)
  endif()
endfunction()

# These suites check how objects are packed and how soon they are reused. AddressSanitizer would
# turn on the red zones and the quarantine, which change both.
set(PCPU_PACKED_SUITES allocator bounds cache cid heap heap-footprint options pagemap pool
  pool-footprint stats stats-live unlocked)

# pcpu_add_suite_run(<suite> <ctest name> [<VAR=value>...]): one more run, under other settings.
function(pcpu_add_suite_run suite name)
  if(PCPU_SANITIZE MATCHES "address" AND suite IN_LIST PCPU_PACKED_SUITES)
    list(APPEND ARGN PCPU_RED_ZONES=0 PCPU_QUARANTINE_BYTES=0)
  endif()
  add_test(NAME ${name} COMMAND test-${suite})
  set_tests_properties(${name} PROPERTIES
    ENVIRONMENT "${ARGN}" LABELS suite SKIP_RETURN_CODE 77 TIMEOUT 600)
endfunction()

# The system's Python comes first, since it sees the system's matplotlib.
find_program(PCPU_PYTHON python3 HINTS /usr/bin DOC "The Python for the tests, with matplotlib")

# pcpu_add_python_suite(<ctest name> <module> [<VAR=value>...]): a unittest module in this folder.
function(pcpu_add_python_suite name module)
  if(NOT PCPU_PYTHON)
    pcpu_add_skipped_test(${name} "there is no python3")
    return()
  endif()
  add_test(NAME ${name} WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR}
    COMMAND ${PCPU_PYTHON} -B ${PROJECT_SOURCE_DIR}/test/support/report/run_unittest.py ${module})
  set_tests_properties(${name} PROPERTIES ENVIRONMENT "${ARGN}" SKIP_RETURN_CODE 77 TIMEOUT 600)
endfunction()

# pcpu_add_skipped_test(<ctest name> <reason>): reports a test that this system cannot build or run.
function(pcpu_add_skipped_test name reason)
  add_test(NAME ${name} COMMAND sh -c [[echo "$0" && exit 77]] "${reason}")
  set_tests_properties(${name} PROPERTIES SKIP_RETURN_CODE 77)
endfunction()

include(support/spin/spin.cmake)

file(GLOB folders CONFIGURE_DEPENDS */CMakeLists.txt */*/CMakeLists.txt)
list(FILTER folders EXCLUDE REGEX /malloc/lifetime/CMakeLists.txt$) # malloc/ adds it, if it can run.
foreach(folder IN LISTS folders)
  get_filename_component(folder ${folder} DIRECTORY)
  add_subdirectory(${folder})
endforeach()
