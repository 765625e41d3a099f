# The tests share the random generator and the thread team with the tools, even in a build that
# leaves the tools out.
target_sources(pcpu_test_support PRIVATE ${PROJECT_SOURCE_DIR}/tools/common/team.c)
target_include_directories(pcpu_test_support PUBLIC ${PROJECT_SOURCE_DIR}/tools)

pcpu_add_suite(support ONCE SOURCES shared.c)
