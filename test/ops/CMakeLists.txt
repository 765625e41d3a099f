add_library(pcpu_test_interrupt STATIC interrupt.c)
target_link_libraries(pcpu_test_interrupt PUBLIC pcpu_test_support)

pcpu_add_suite(ops SOURCES word.c typed.c sizes.c long_long.c stack.c
  LIBRARIES pcpu_test_interrupt)
pcpu_add_suite_run(ops ops-robust PCPU_ROBUST=1) # Every operation then runs in the library.
# glibc then registers no rseq area, as other C libraries do not.
pcpu_add_suite(ops-getcpu INTERNAL ONCE SOURCES getcpu.c
  ENVIRONMENT GLIBC_TUNABLES=glibc.pthread.rseq=0)
target_link_options(test-ops-getcpu PRIVATE LINKER:--wrap=vdso_getcpu)
# The sequences have a second text for Intel's syntax, which no sanitizer looks into.
if(CMAKE_SYSTEM_PROCESSOR MATCHES x86_64 AND NOT PCPU_SANITIZE)
  pcpu_add_suite(ops-intel ONCE SOURCES word.c typed.c sizes.c long_long.c stack.c
    LIBRARIES pcpu_test_interrupt ENVIRONMENT PCPU_TEST_BRIEF=1)
  # Link-time optimisation would assemble these files and the helpers in one syntax.
  target_compile_options(test-ops-intel PRIVATE -masm=intel -fno-lto)
endif()
if(NOT PCPU_SANITIZE AND NOT CMAKE_CROSSCOMPILING)
  foreach(compiler g++ clang++)
    add_test(NAME ops-headers-${compiler}
      COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/check-headers ${compiler})
    set_tests_properties(ops-headers-${compiler} PROPERTIES SKIP_RETURN_CODE 77)
  endforeach()
endif()
pcpu_add_suite(ops-fork INTERNAL SOURCES fork.c)
target_link_options(test-ops-fork PRIVATE LINKER:--wrap=os_wipe_on_fork)
pcpu_add_suite_run(ops-fork ops-fork-unwiped TEST_IGNORE_WIPEONFORK=1
  CK_RUN_CASE=a_grandchild_finds_no_stack_locked_or_stopped)
pcpu_add_suite(define SOURCES define.c)

target_sources(test-define PRIVATE unload.c)
target_link_libraries(test-define PRIVATE ${CMAKE_DL_LIBS})

# Builds plugin.c with some options. The suite gets its path in `macro`.
function(add_ops_plugin name macro)
  add_library(${name} MODULE plugin.c)
  target_include_directories(${name} PRIVATE ..)
  target_compile_options(${name} PRIVATE ${ARGN})
  target_link_libraries(${name} PRIVATE pcpu::pcpu)
  target_compile_definitions(test-define PRIVATE ${macro}="$<TARGET_FILE:${name}>")
  add_dependencies(test-define ${name})
endfunction()

# Not every toolchain links -fPIE or -fno-pic code into a library. The headers see only the macros.
add_ops_plugin(ops-plugin PLUGIN_PATH)
add_ops_plugin(ops-plugin-pie PIE_PLUGIN_PATH -D__PIE__=2 -D__pie__=2)
add_ops_plugin(ops-plugin-no-pic NO_PIC_PLUGIN_PATH -U__PIC__ -U__pic__)
