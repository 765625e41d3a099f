pcpu_add_suite(cache SOURCES objects.c arrays.c threads.c LIBRARIES pcpu_test_interrupt)
