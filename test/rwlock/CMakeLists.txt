pcpu_add_suite(rwlock INTERNAL SOURCES rwlock.c ../system/restricted/confine.c)
pcpu_add_suite_run(rwlock rwlock-robust PCPU_ROBUST=1 PCPU_TEST_BRIEF=1) # No first attempt succeeds then.

pcpu_add_spin_model(rwlock rwlock.pml BROKEN NO_MEMBARRIER NO_RELEASE)
pcpu_add_spin_model(rwlock-atomic rwlock.pml DEFINES ATOMIC)
pcpu_add_spin_model(rwlock-grace rwlock.pml DEFINES GRACE BROKEN NO_MEMBARRIER NO_RECHECK)

include(../support/cxx.cmake)
if(PCPU_HAS_CXX)
  pcpu_add_suite(rwlock-cxx SOURCES classes.cpp)
else()
  pcpu_add_skipped_test(rwlock-cxx "there is no matching C++ compiler")
endif()
