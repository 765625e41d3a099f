pcpu_add_suite(heap SOURCES fixture.c objects.c realloc.c heaps.c memory.c threads.c trim.c
  LIBRARIES pcpu_test_mapper pcpu_test_interrupt)
pcpu_add_suite(heap-move ONCE SOURCES fixture.c move.c)
