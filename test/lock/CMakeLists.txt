pcpu_add_suite(lock SOURCES lock.c process.c ../system/restricted/confine.c
  LIBRARIES pcpu_test_interrupt)

include(../support/cxx.cmake)
if(PCPU_HAS_CXX)
  pcpu_add_suite(lock-cxx SOURCES locked.cpp)
else()
  pcpu_add_skipped_test(lock-cxx "there is no matching C++ compiler")
endif()

pcpu_add_spin_model(lock lock.pml
  BROKEN NO_RESTART NO_BARRIER NO_ACQUIRE NO_RELEASE NO_SHORT_SLEEP)
pcpu_add_spin_model(lock-refused lock.pml DEFINES REFUSAL BROKEN NO_GRACE NO_RECHECK)

# Only the program is built for ThreadSanitizer here, as a user's would be. test/audit has found out
# whether the compiler can, and where setarch is.
if(PCPU_SANITIZE OR CMAKE_CROSSCOMPILING)
  return()
elseif(NOT PCPU_CAN_SANITIZE_thread)
  pcpu_add_skipped_test(lock-user-tsan "the compiler has no ThreadSanitizer")
  return()
endif()
get_directory_property(fixed_layout DIRECTORY ../audit DEFINITION fixed_layout)
pcpu_add_user(lock-user-tsan ${PROJECT_SOURCE_DIR}/docs/examples/batches.c thread)
add_test(NAME lock-user-tsan COMMAND ${fixed_layout} $<TARGET_FILE:lock-user-tsan>)
