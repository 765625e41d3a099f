pcpu_add_suite(sums SOURCES many.c quota.c reset.c stopped.c ../../pool/pools.c
  ../../system/restricted/confine.c LIBRARIES pcpu_test_interrupt)
pcpu_add_suite(counters INTERNAL SOURCES counters.c)
pcpu_add_suite_run(counters counters-robust PCPU_ROBUST=1)
