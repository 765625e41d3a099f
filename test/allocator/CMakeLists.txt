pcpu_add_suite(allocator INTERNAL SOURCES drain.c fixture.c races.c refill.c)
# The fixture watches the fence and can refuse it, and can stall a thread that has opened its array.
target_link_options(test-allocator PRIVATE LINKER:--wrap=os_fence,--wrap=array_open)
