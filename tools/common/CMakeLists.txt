# Headers are included as "common/NAME.h". Nothing here calls the library.
add_library(pcpu_tools_common STATIC memory.c options.c progress.c team.c)
target_include_directories(pcpu_tools_common PUBLIC ${PROJECT_SOURCE_DIR}/tools)
target_link_libraries(pcpu_tools_common PUBLIC Threads::Threads)
target_compile_definitions(pcpu_tools_common PRIVATE TOOLS_VERSION="${PROJECT_VERSION}")
