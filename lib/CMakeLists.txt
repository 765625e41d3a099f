# The headers take either syntax, which a parent project may choose. The library's sources do not.
if(CMAKE_SYSTEM_PROCESSOR STREQUAL x86_64)
  add_compile_options(-masm=att)
endif()

include(linking.cmake)

# The layers, from the bottom up. The statistics are built into the same library.
set(layers base os cpu chunk range arena audit profile array allocator pool cache heap ops
  file lock split rwlock ref ../stats)
list(TRANSFORM layers APPEND /*.c)
file(GLOB sources CONFIGURE_DEPENDS ${layers})
# The profile leaves the frames between these two files out of its stacks.
list(FILTER sources EXCLUDE REGEX "/profile/code_(begin|end)\\.c$")
set(sources profile/code_begin.c ${sources} profile/code_end.c)

add_library(pcpu_objects OBJECT ${sources})
set_target_properties(pcpu_objects PROPERTIES
  POSITION_INDEPENDENT_CODE ON C_VISIBILITY_PRESET hidden)
target_include_directories(pcpu_objects PUBLIC ${PROJECT_SOURCE_DIR}/include .)
# A sanitizer has to see memset() and its kin, and its own never allocate.
if(NOT PCPU_SANITIZE)
  target_compile_definitions(pcpu_objects PRIVATE PCPU_OWN_MEMORY_FUNCTIONS)
endif()
target_compile_options(pcpu_objects PRIVATE -fno-semantic-interposition -fno-lto
  -fasynchronous-unwind-tables)

# The same objects with every name visible, for the tests of single layers.
add_library(pcpu_internal STATIC EXCLUDE_FROM_ALL $<TARGET_OBJECTS:pcpu_objects>)
target_include_directories(pcpu_internal PUBLIC ${PROJECT_SOURCE_DIR}/include .)
target_link_libraries(pcpu_internal PUBLIC Threads::Threads)

# Never unloaded: the kernel may still look at a sequence's descriptor after dlclose().
add_library(pcpu SHARED $<TARGET_OBJECTS:pcpu_objects>)
configure_file(exports.map exports.map @ONLY)
set_target_properties(pcpu PROPERTIES VERSION ${PROJECT_VERSION} SOVERSION 0
  LINK_DEPENDS ${CMAKE_CURRENT_BINARY_DIR}/exports.map)
target_link_options(pcpu PRIVATE
  LINKER:-z,nodelete,-z,now,--version-script=${CMAKE_CURRENT_BINARY_DIR}/exports.map)
# Never its variables: an executable holds its own copy of pcpu_abi, which the library has to use.
pcpu_bind_locally(pcpu FUNCTIONS)
target_compile_definitions(pcpu_objects PRIVATE PCPU_NEVER_UNLOADED)

# Its constructors run before all others, so that fork() takes its locks last: see allocator/fork.c.
# os/init.h deals with a glibc whose libpthread asks for the same.
target_link_options(pcpu PRIVATE LINKER:-z,initfirst)

# One object, in which all but the public names are local. The probes' base has to stay weak, since
# the linker keeps one for all the probes of a program.
set(joined ${CMAKE_CURRENT_BINARY_DIR}/pcpu.o)
add_custom_command(OUTPUT ${joined}
  COMMAND ${CMAKE_LINKER} -r -o ${joined} $<TARGET_OBJECTS:pcpu_objects>
  COMMAND ${CMAKE_OBJCOPY} --localize-hidden ${joined}
  COMMAND ${CMAKE_OBJCOPY} --globalize-symbol=_.stapsdt.base ${joined}
  COMMAND ${CMAKE_OBJCOPY} --weaken-symbol=_.stapsdt.base ${joined}
  DEPENDS pcpu_objects $<TARGET_OBJECTS:pcpu_objects>
  COMMAND_EXPAND_LISTS VERBATIM)
add_library(pcpu_static STATIC ${joined})
set_target_properties(pcpu_static PROPERTIES OUTPUT_NAME pcpu LINKER_LANGUAGE C)
# So that a shared library which takes it in is never unloaded either.
target_link_options(pcpu_static INTERFACE
  $<$<NOT:$<STREQUAL:$<TARGET_PROPERTY:TYPE>,EXECUTABLE>>:LINKER:-z,nodelete>)

foreach(target pcpu pcpu_static)
  target_include_directories(${target} PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>)
  target_link_libraries(${target} PUBLIC Threads::Threads)
  add_library(pcpu::${target} ALIAS ${target})
endforeach()

add_subdirectory(package)
add_subdirectory(malloc)
add_subdirectory(compat)
