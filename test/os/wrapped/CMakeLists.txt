# Sanitizers wrap the same functions, and add calls of their own.
if(PCPU_SANITIZE)
  return()
endif()

pcpu_add_suite(wrapped SOURCES allocations.c wrappers.c LIBRARIES pcpu_malloc ${CMAKE_DL_LIBS})
pcpu_add_suite_run(wrapped wrapped-robust PCPU_ROBUST=1 PCPU_TEST_BRIEF=1)
target_compile_options(test-wrapped PRIVATE -fno-builtin -fno-lto -U_FORTIFY_SOURCE)
set_target_properties(test-wrapped PROPERTIES ENABLE_EXPORTS ON)

if(NOT CMAKE_CROSSCOMPILING)
  add_test(NAME wrapped-imports COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/check-imports
    ${PROJECT_SOURCE_DIR}/docs/portability.md "$<TARGET_OBJECTS:pcpu_objects>"
    "$<TARGET_OBJECTS:pcpu_heap_objects>" COMMAND_EXPAND_LISTS)
  add_test(NAME wrapped-faketime
    COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/faketime $<TARGET_FILE:pcpu_malloc>)
  set_tests_properties(wrapped-faketime PROPERTIES SKIP_RETURN_CODE 77 TIMEOUT 60)
endif()
