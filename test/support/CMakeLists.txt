# The tests share the random generator and the thread team with the tools, even in a build that
# leaves the tools out.
target_sources(pcpu_test_support PRIVATE ${PROJECT_SOURCE_DIR}/tools/common/team.c)
target_include_directories(pcpu_test_support PUBLIC ${PROJECT_SOURCE_DIR}/tools)

pcpu_add_suite(support ONCE SOURCES shared.c)

add_library(pcpu_test_costs STATIC costs.c)
target_link_libraries(pcpu_test_costs PUBLIC pcpu_test_support)
foreach(name mmap munmap madvise mremap os_syscall6)
  target_link_options(pcpu_test_costs INTERFACE
    LINKER:--wrap=${name},--undefined=${name},--undefined=__wrap_${name})
endforeach()
