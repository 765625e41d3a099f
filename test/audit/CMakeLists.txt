add_library(robust-released-uses OBJECT uses.c)
target_include_directories(robust-released-uses PRIVATE ..)
target_compile_definitions(robust-released-uses PRIVATE USE=use_released)
target_link_libraries(robust-released-uses PRIVATE release-0.1)

pcpu_add_suite(robust SOURCES subject.c misuse.c zones.c quarantine.c copies.c copy_for_object.c uses.c
  $<TARGET_OBJECTS:robust-released-uses>)
pcpu_add_suite(robust-metadata SOURCES subject.c metadata.c INTERNAL ONCE)

# In the tests below only the program is built for the checker, as a user's would be.
if(CMAKE_CROSSCOMPILING OR PCPU_SANITIZE MATCHES "thread")
  return()
endif()

# A program that is built with <sanitizer>, if that is not empty.
function(pcpu_add_user name source sanitizer)
  add_executable(${name} ${source})
  target_link_libraries(${name} PRIVATE pcpu::pcpu)
  if(sanitizer)
    target_compile_options(${name} PRIVATE -fsanitize=${sanitizer})
    target_link_options(${name} PRIVATE -fsanitize=${sanitizer})
  endif()
  add_dependencies(suites ${name})
endfunction()

set(check_reports ${CMAKE_CURRENT_SOURCE_DIR}/check-reports)

# Older runtimes cannot place their shadow under newer kernels' randomisation.
find_program(SETARCH setarch)
if(SETARCH)
  execute_process(COMMAND ${SETARCH} -R true RESULT_VARIABLE refused ERROR_QUIET)
  if(NOT refused)
    set(fixed_layout ${SETARCH} -R)
  endif()
endif()

include(CheckCSourceCompiles)
foreach(sanitizer address leak thread)
  set(CMAKE_REQUIRED_FLAGS -fsanitize=${sanitizer})
  check_c_source_compiles("int main(void) { return 0; }" PCPU_CAN_SANITIZE_${sanitizer})
endforeach()

if(PCPU_CAN_SANITIZE_address)
  pcpu_add_user(user-asan user.c address)
  add_test(NAME robust-asan
    COMMAND ${check_reports} use-after-poison ${fixed_layout} $<TARGET_FILE:user-asan>)
else()
  pcpu_add_skipped_test(robust-asan "the compiler has no AddressSanitizer")
endif()

if(PCPU_SANITIZE)
  return()
endif()

pcpu_add_user(user-leaky leaky_user.c "")
set(check_leaks ${CMAKE_CURRENT_SOURCE_DIR}/check-leaks $<TARGET_FILE:user-leaky>)
add_test(NAME robust-leak-list COMMAND ${check_leaks})

if(PCPU_CAN_SANITIZE_leak)
  pcpu_add_user(user-lsan user.c leak)
  add_test(NAME robust-lsan COMMAND ${fixed_layout} $<TARGET_FILE:user-lsan>)
else()
  pcpu_add_skipped_test(robust-lsan "the compiler has no LeakSanitizer")
endif()

if(PCPU_CAN_SANITIZE_thread)
  pcpu_add_user(user-tsan threaded_user.c thread)
  add_test(NAME robust-tsan COMMAND ${fixed_layout} $<TARGET_FILE:user-tsan>)
  pcpu_add_user(user-split-tsan ../split/ordered_user.c thread)
  add_test(NAME split-tsan COMMAND ${fixed_layout} $<TARGET_FILE:user-split-tsan>)
  add_test(NAME split-tsan-race COMMAND ${fixed_layout} $<TARGET_FILE:user-split-tsan> race)
  set_tests_properties(split-tsan-race PROPERTIES PASS_REGULAR_EXPRESSION "global 'guarded'")
else()
  pcpu_add_skipped_test(split-tsan "the compiler has no ThreadSanitizer")
  pcpu_add_skipped_test(robust-tsan "the compiler has no ThreadSanitizer")
endif()

find_program(VALGRIND valgrind)
if(VALGRIND)
  pcpu_add_user(user-valgrind user.c "")
  add_test(NAME robust-valgrind COMMAND ${check_reports} "Invalid|Unaddressable"
    ${VALGRIND} --quiet --error-exitcode=1 $<TARGET_FILE:user-valgrind>)
  add_test(NAME robust-valgrind-leaks COMMAND ${check_leaks} ${VALGRIND})
else()
  pcpu_add_skipped_test(robust-valgrind-leaks "there is no valgrind")
  pcpu_add_skipped_test(robust-valgrind "there is no valgrind")
endif()
