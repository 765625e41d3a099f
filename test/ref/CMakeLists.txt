pcpu_add_suite(ref INTERNAL SOURCES ref.c ../system/restricted/confine.c)
pcpu_add_suite_run(ref ref-robust PCPU_ROBUST=1 PCPU_TEST_BRIEF=1) # No first attempt succeeds then.

pcpu_add_spin_model(ref ref.pml BROKEN NO_MEMBARRIER NO_RESTART)
pcpu_add_spin_model(ref-atomic ref.pml DEFINES ATOMIC BROKEN NO_MARK)
pcpu_add_spin_model(ref-grace ref.pml DEFINES GRACE BROKEN NO_MEMBARRIER NO_RACES)

include(../support/cxx.cmake)
if(PCPU_HAS_CXX)
  pcpu_add_suite(ref-cxx SOURCES classes.cpp)
else()
  pcpu_add_skipped_test(ref-cxx "there is no matching C++ compiler")
endif()
