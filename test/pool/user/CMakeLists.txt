# local_calls.c is compiled against each release's headers, and today's.
set(clients)
foreach(release 0.1 0.2)
  string(REPLACE . _ suffix ${release})
  add_library(user-client-${release} OBJECT local_calls.c)
  target_link_libraries(user-client-${release} PRIVATE release-${release})
  target_compile_definitions(user-client-${release} PRIVATE LOCAL_CALL=local_call_${suffix})
  list(APPEND clients $<TARGET_OBJECTS:user-client-${release}>)
endforeach()

pcpu_add_suite(user-index SOURCES ids.c local_calls.c ../pools.c ${clients})
