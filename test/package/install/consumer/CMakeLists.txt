# A user's project. It fetches pcpu from GIT_URL if that is set, and otherwise finds it installed.
cmake_minimum_required(VERSION 3.16)
project(consumer C CXX)

if(GIT_URL)
  include(FetchContent)
  FetchContent_Declare(pcpu GIT_REPOSITORY ${GIT_URL} GIT_TAG main)
  FetchContent_MakeAvailable(pcpu)
else()
  find_package(pcpu 0.1 REQUIRED)
endif()

set(CMAKE_C_STANDARD 11)
set(CMAKE_CXX_STANDARD 17)
add_compile_options(-Wall -Wextra -Werror)
configure_file(consumer.c consumer.cpp COPYONLY)

foreach(language c cpp)
  add_executable(${language}-shared consumer.${language})
  target_link_libraries(${language}-shared PRIVATE pcpu::pcpu)
  add_executable(${language}-static consumer.${language})
  target_link_libraries(${language}-static PRIVATE pcpu::pcpu_static)
endforeach()

add_executable(counts-static counts.c)
target_link_libraries(counts-static PRIVATE pcpu::pcpu_static)
target_link_options(counts-static PRIVATE LINKER:--wrap=pcpu_optional_heap)

add_executable(mempool-shared mempool.c)
target_link_libraries(mempool-shared PRIVATE pcpu::pcpu_rseq_compat)
add_executable(mempool-static mempool.c)
target_link_libraries(mempool-static PRIVATE pcpu::pcpu_rseq_compat_static)

add_executable(malloc-shared malloc.c)
target_link_libraries(malloc-shared PRIVATE pcpu::pcpu_malloc pcpu::pcpu)
