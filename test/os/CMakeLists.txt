pcpu_add_suite(os INTERNAL ONCE SOURCES lock.c memory.c priority.c text.c)
