# The headers take either syntax, which a parent project may choose. The library's sources do not.
if(CMAKE_SYSTEM_PROCESSOR STREQUAL x86_64)
  add_compile_options(-masm=att)
endif()

include(linking.cmake)

# The layers, from the bottom up. The statistics are built into the same library. The heap and its
# users are compiled apart from the rest, to make a member of their own in libpcpu.a.
set(layers base os cpu chunk range arena audit profile array allocator pool cache ops file lock
  ../stats)
list(TRANSFORM layers APPEND /*.c)
file(GLOB sources CONFIGURE_DEPENDS ${layers})
file(GLOB heap_sources CONFIGURE_DEPENDS
  heap/*.c ops/freelist.c ops/quota.c split/*.c rwlock/*.c ref/*.c ../stats/heap.c)
list(REMOVE_ITEM sources ${heap_sources})

# pcpu_add_objects(<target> <folder> <source>...). The profile leaves the frames between the folder's
# code_begin.c and code_end.c out of its stacks.
function(pcpu_add_objects target folder)
  list(FILTER ARGN EXCLUDE REGEX "/code_(begin|end)\\.c$")
  add_library(${target} OBJECT ${folder}/code_begin.c ${ARGN} ${folder}/code_end.c)
  set_target_properties(${target} PROPERTIES
    POSITION_INDEPENDENT_CODE ON C_VISIBILITY_PRESET hidden)
  target_include_directories(${target} PUBLIC ${PROJECT_SOURCE_DIR}/include .)
  # A sanitizer has to see memset() and its kin, and its own never allocate.
  if(NOT PCPU_SANITIZE)
    target_compile_definitions(${target} PRIVATE PCPU_OWN_MEMORY_FUNCTIONS)
  endif()
  target_compile_definitions(${target} PRIVATE PCPU_NEVER_UNLOADED)
  target_compile_options(${target} PRIVATE -fno-semantic-interposition -fno-lto
    -fasynchronous-unwind-tables)
endfunction()

pcpu_add_objects(pcpu_objects profile ${sources})
pcpu_add_objects(pcpu_heap_objects heap ${heap_sources})
set(objects $<TARGET_OBJECTS:pcpu_objects> $<TARGET_OBJECTS:pcpu_heap_objects>)

# The same objects with every name visible, for the tests of single layers.
add_library(pcpu_internal STATIC EXCLUDE_FROM_ALL ${objects})
target_include_directories(pcpu_internal PUBLIC ${PROJECT_SOURCE_DIR}/include .)
target_link_libraries(pcpu_internal PUBLIC Threads::Threads)

# Never unloaded: the kernel may still look at a sequence's descriptor after dlclose().
add_library(pcpu SHARED ${objects})
configure_file(exports.map exports.map @ONLY)
set_target_properties(pcpu PROPERTIES VERSION ${PROJECT_VERSION} SOVERSION 0
  LINK_DEPENDS ${CMAKE_CURRENT_BINARY_DIR}/exports.map)
target_link_options(pcpu PRIVATE LINKER:-z,nodelete,-z,now)

# Meson passes a library's private link options on to all its users, which these would break.
if(NOT PCPU_IN_MESON)
  target_link_options(pcpu PRIVATE LINKER:--version-script=${CMAKE_CURRENT_BINARY_DIR}/exports.map)
  # Never its variables: an executable holds its own copy of pcpu_abi, which the library has to use.
  pcpu_bind_locally(pcpu FUNCTIONS)
  # Its constructors run before all others, so that fork() takes its locks last: see
  # allocator/fork.c. os/init.h deals with a glibc whose libpthread asks for the same.
  target_link_options(pcpu PRIVATE LINKER:-z,initfirst)
endif()

# archive.cmake joins the objects into two members. Meson compiles each object library itself, into
# an archive beside CMake's build folder.
set(config "")
if(CMAKE_CONFIGURATION_TYPES)
  set(config -$<CONFIG>)
endif()
foreach(member pcpu pcpu_heap)
  if(PCPU_IN_MESON)
    set(inputs ${CMAKE_BINARY_DIR}/../lib${member}_objects.a)
  else()
    set(inputs $<TARGET_OBJECTS:${member}_objects>)
  endif()
  file(GENERATE OUTPUT ${CMAKE_CURRENT_BINARY_DIR}/inputs${config}/${member}.inputs
    CONTENT "${inputs}")
endforeach()
set(members ${CMAKE_CURRENT_BINARY_DIR}/pcpu.o ${CMAKE_CURRENT_BINARY_DIR}/pcpu_heap.o)
add_custom_command(OUTPUT ${members}
  COMMAND ${CMAKE_COMMAND} -DLINKER=${CMAKE_LINKER} -DNM=${CMAKE_NM} -DOBJCOPY=${CMAKE_OBJCOPY}
    -DINPUTS=${CMAKE_CURRENT_BINARY_DIR}/inputs${config} -P ${CMAKE_CURRENT_SOURCE_DIR}/archive.cmake
  DEPENDS archive.cmake pcpu_objects pcpu_heap_objects ${objects}
  VERBATIM)
add_library(pcpu_static STATIC ${members})
set_target_properties(pcpu_static PROPERTIES OUTPUT_NAME pcpu LINKER_LANGUAGE C)
# So that a shared library which takes it in is never unloaded either.
if(PCPU_IN_MESON) # It reads neither LINKER: nor a user's properties.
  target_link_options(pcpu_static INTERFACE -Wl,-z,nodelete)
  target_sources(pcpu_static PRIVATE package/empty.c)
  set_target_properties(pcpu_static PROPERTIES POSITION_INDEPENDENT_CODE ON)
else()
  target_link_options(pcpu_static INTERFACE
    $<$<NOT:$<STREQUAL:$<TARGET_PROPERTY:TYPE>,EXECUTABLE>>:LINKER:-z,nodelete>)
endif()

foreach(target pcpu pcpu_static)
  target_include_directories(${target} PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>)
  target_link_libraries(${target} PUBLIC Threads::Threads)
  add_library(pcpu::${target} ALIAS ${target})
endforeach()

add_subdirectory(package)
# These depend on private link options too.
if(NOT PCPU_IN_MESON)
  add_subdirectory(malloc)
  add_subdirectory(compat)
endif()
