add_library(pcpu_test_interrupt STATIC interrupt.c)
target_link_libraries(pcpu_test_interrupt PUBLIC pcpu_test_support)

pcpu_add_suite(ops SOURCES word.c stack.c LIBRARIES pcpu_test_interrupt)
pcpu_add_suite(define SOURCES define.c)

add_library(ops-plugin MODULE plugin.c)
target_include_directories(ops-plugin PRIVATE ..)
target_link_libraries(ops-plugin PRIVATE pcpu::pcpu)

target_sources(test-define PRIVATE unload.c)
target_compile_definitions(test-define PRIVATE PLUGIN_PATH="$<TARGET_FILE:ops-plugin>")
target_link_libraries(test-define PRIVATE ${CMAKE_DL_LIBS})
add_dependencies(test-define ops-plugin)
