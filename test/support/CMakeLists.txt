# The tests share the random generator with the tools, even in a build that leaves the tools out.
target_include_directories(pcpu_test_support PUBLIC ${PROJECT_SOURCE_DIR}/tools)
