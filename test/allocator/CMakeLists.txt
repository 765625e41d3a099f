pcpu_add_suite(allocator INTERNAL SOURCES decay.c drain.c fixture.c races.c refill.c)
# The fixture watches the fence and can refuse it, can stall a thread that has opened its array, and
# can fake the clock and the caller's id.
target_link_options(test-allocator PRIVATE
  LINKER:--wrap=os_fence,--wrap=array_open,--wrap=os_clock_ms,--wrap=array_own_id)
