pcpu_add_suite(base INTERNAL ONCE SOURCES small.c sort.c)
