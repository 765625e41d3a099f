# A sanitizer has a malloc of its own, and lets no other be preloaded.
if(PCPU_SANITIZE)
  return()
endif()

# The launcher, its package and the workers share a folder below the libraries, in the build tree
# as when installed, and bin/pcpu-bench is a link to the launcher.
set(home ${CMAKE_LIBRARY_OUTPUT_DIRECTORY}/pcpu-bench)
set(installed_home ${CMAKE_INSTALL_LIBDIR}/pcpu-bench)

add_custom_target(pcpu-bench)
add_dependencies(pcpu-bench pcpu_malloc)

set(build "${CMAKE_C_COMPILER_ID} ${CMAKE_C_COMPILER_VERSION} $<CONFIG>")
add_library(pcpu_bench_common OBJECT worker/lanes.c worker/meter.c worker/process.c)
# Its resolver calls libc while the loader may not yet have filled in the PLT.
set_source_files_properties(worker/process.c PROPERTIES COMPILE_OPTIONS -fno-plt)
target_compile_definitions(pcpu_bench_common PRIVATE BENCH_BUILD="${build}")
target_include_directories(pcpu_bench_common PRIVATE ${PROJECT_SOURCE_DIR}/include)
target_link_libraries(pcpu_bench_common PUBLIC pcpu_tools_common Threads::Threads ${CMAKE_DL_LIBS})

# pcpu_add_bench_worker(<name> <subject header> <folder> [<library>...])
function(pcpu_add_bench_worker name header folder)
  set(sources bounds.c calls.c footprint.c main.c metrics.c names.c scrape.c series.c subject.c
    throughput.c)
  list(TRANSFORM sources PREPEND ${PROJECT_SOURCE_DIR}/tools/bench/worker/)
  add_executable(worker-${name} ${sources})
  target_compile_definitions(worker-${name} PRIVATE SUBJECT_HEADER="${header}")
  # A compiler that knows malloc() may drop a call whose result is only freed.
  target_compile_options(worker-${name} PRIVATE
    -fno-builtin-malloc -fno-builtin-calloc -fno-builtin-free)
  target_link_libraries(worker-${name} PRIVATE pcpu_bench_common ${ARGN})
  # Bound at the start, so that no measured call is the one that looks a symbol up.
  target_link_options(worker-${name} PRIVATE LINKER:-z,now)
  set_target_properties(worker-${name} PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${folder}
    INSTALL_RPATH $ORIGIN/.. INSTALL_RPATH_USE_LINK_PATH ON)
endfunction()

function(add_subject name)
  pcpu_add_bench_worker(${name} subjects/${name}.h ${home} ${ARGN})
  add_dependencies(pcpu-bench worker-${name})
  install(TARGETS worker-${name} DESTINATION ${installed_home})
endfunction()

add_subject(pool pcpu::pcpu)
add_subject(cache pcpu::pcpu)
add_subject(malloc)
add_subject(padded)
add_subject(atomic)
add_subject(shards)
add_subject(plain)

find_package(PkgConfig QUIET)
if(PKG_CONFIG_FOUND AND NOT CMAKE_CROSSCOMPILING)
  pkg_check_modules(LIBRSEQ QUIET IMPORTED_TARGET librseq)
  pkg_check_modules(LIBURCU QUIET IMPORTED_TARGET liburcu-memb)
endif()
if(LIBRSEQ_FOUND)
  add_subject(librseq PkgConfig::LIBRSEQ)
endif()

function(add_sync_worker name header)
  add_executable(worker-${name} worker/sync/main.c)
  target_compile_definitions(worker-${name} PRIVATE SYNC_HEADER="${header}")
  target_link_libraries(worker-${name} PRIVATE pcpu_bench_common ${ARGN})
  set_target_properties(worker-${name} PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${home}
    INSTALL_RPATH $ORIGIN/..)
  add_dependencies(pcpu-bench worker-${name})
endfunction()

add_sync_worker(sync ours.h pcpu::pcpu)
add_sync_worker(pthread usual.h)
install(TARGETS worker-sync worker-pthread DESTINATION ${installed_home})
# It has liburcu's inline code, which is under the LGPL, so it is not installed.
if(LIBURCU_FOUND)
  add_sync_worker(liburcu usual.h PkgConfig::LIBURCU)
  target_compile_definitions(worker-liburcu PRIVATE SYNC_LIBURCU _LGPL_SOURCE)
endif()

configure_file(pcpu-bench ${home}/pcpu-bench COPYONLY)
file(MAKE_DIRECTORY ${CMAKE_RUNTIME_OUTPUT_DIRECTORY})
file(CREATE_LINK ${CMAKE_CURRENT_SOURCE_DIR}/pcpu_bench ${home}/pcpu_bench SYMBOLIC)
file(CREATE_LINK ${home}/pcpu-bench ${CMAKE_RUNTIME_OUTPUT_DIRECTORY}/pcpu-bench SYMBOLIC)

file(RELATIVE_PATH target
  ${CMAKE_INSTALL_FULL_BINDIR} ${CMAKE_INSTALL_FULL_LIBDIR}/pcpu-bench/pcpu-bench)
file(CREATE_LINK ${target} ${CMAKE_CURRENT_BINARY_DIR}/pcpu-bench SYMBOLIC)

install(PROGRAMS pcpu-bench DESTINATION ${installed_home})
install(DIRECTORY pcpu_bench DESTINATION ${installed_home}
  FILES_MATCHING PATTERN *.py PATTERN __pycache__ EXCLUDE)
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/pcpu-bench DESTINATION ${CMAKE_INSTALL_BINDIR})
install(FILES pcpu-bench.1 DESTINATION ${CMAKE_INSTALL_MANDIR}/man1)
