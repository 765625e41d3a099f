cmake_minimum_required(VERSION 3.16)

file(STRINGS include/pcpu/version.h version REGEX "define PCPU_VERSION_[A-Z]+ [0-9]")
string(REGEX MATCHALL "[0-9]+" version "${version}")
list(JOIN version . version)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS include/pcpu/version.h)
project(pcpu VERSION ${version} DESCRIPTION "Per-CPU memory allocator" LANGUAGES C)

# Meson configures a subproject as if it were the top one, and then translates its targets.
if(DEFINED MESON_PRELOAD_FILE)
  set(PCPU_IN_MESON ON)
endif()

if(CMAKE_SOURCE_DIR STREQUAL PROJECT_SOURCE_DIR AND NOT PCPU_IN_MESON)
  set(PCPU_TOP_LEVEL ON)
  if(NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
    set(CMAKE_BUILD_TYPE RelWithDebInfo CACHE STRING "Build type" FORCE)
  endif()
  option(BUILD_TESTING "Build the tests, which need Check" ON)
else()
  set(PCPU_TOP_LEVEL OFF)
endif()
option(PCPU_TOOLS "Build the tools" ${PCPU_TOP_LEVEL})
option(PCPU_INSTALL "Install the headers, archives and package files too" ${PCPU_TOP_LEVEL})
option(PCPU_WERROR "Treat compiler warnings as errors" OFF)
set(PCPU_SANITIZE "" CACHE STRING "Sanitizers, as for -fsanitize=")

include(GNUInstallDirs)
set(THREADS_PREFER_PTHREAD_FLAG ON)
find_package(Threads REQUIRED)

set(CMAKE_C_STANDARD 11)
set(CMAKE_C_EXTENSIONS ON)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
set(CMAKE_ARCHIVE_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/lib)
set(CMAKE_LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/lib)
add_compile_definitions($<$<COMPILE_LANGUAGE:C>:_GNU_SOURCE>)
add_compile_options(-Wall -Wextra -Wshadow -Wundef
  "$<$<COMPILE_LANGUAGE:C>:-Wmissing-prototypes;-Wstrict-prototypes>")
# Valgrind 3.19 cannot read clang's DWARF 5.
add_compile_options($<$<C_COMPILER_ID:Clang>:-fdebug-default-version=4>)
if(PCPU_WERROR)
  add_compile_options(-Werror)
endif()
# Assertions run in debug and sanitizer builds.
add_compile_definitions($<$<CONFIG:Debug>:PCPU_DEBUG=1>)
if(PCPU_SANITIZE)
  add_compile_definitions(PCPU_DEBUG=1)
  add_compile_options(-fsanitize=${PCPU_SANITIZE} -fno-sanitize-recover=all -fno-omit-frame-pointer)
  add_link_options(-fsanitize=${PCPU_SANITIZE})
endif()

add_subdirectory(lib)

if(PCPU_TOOLS)
  add_subdirectory(tools)
endif()

if(PCPU_TOP_LEVEL AND BUILD_TESTING)
  enable_testing()
  add_subdirectory(test)
endif()
