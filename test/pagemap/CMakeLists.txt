pcpu_add_suite(pagemap INTERNAL ONCE SOURCES pagemap.c)
