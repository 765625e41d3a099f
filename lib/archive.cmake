# A script that makes the two members of libpcpu.a in the current folder. pcpu_heap.o has the heap and
# whatever allocates from it, and pcpu.o has the rest. --gc-sections cannot drop the heap, since
# the linker keeps every function that has a probe.
#
# pcpu.o needs only one name from pcpu_heap.o, pcpu_optional_heap. --wrap=pcpu_optional_heap points
# that reference back at pcpu.o, so the program gets the heap only if it uses it. That is not the
# default, since a program that exports its copy of the library to plugins has to export all of it.
#
# Internal names become local, except those that one member takes from the other. Those stay hidden,
# and get a prefix so that they cannot clash with a program's names.
#
# It is given LINKER, NM and OBJCOPY. Each member's inputs are in the file <member>.inputs in INPUTS.
cmake_minimum_required(VERSION 3.16)

function(run)
  execute_process(COMMAND ${ARGV} RESULT_VARIABLE status OUTPUT_VARIABLE output)
  if(NOT status EQUAL 0)
    message(FATAL_ERROR "${ARGV}: ${status}")
  endif()
  set(output "${output}" PARENT_SCOPE)
endfunction()

# symbols(<variable> <nm argument>...)
function(symbols variable)
  run(${NM} --portability ${ARGN})
  string(REGEX REPLACE " [^\n]*\n" ";" names "${output}")
  set(${variable} ${names} PARENT_SCOPE)
endfunction()

set(members pcpu pcpu_heap)
set(pcpu_needs --undefined=heap_anchor)
foreach(member ${members})
  file(READ ${INPUTS}/${member}.inputs inputs)
  run(${LINKER} -r -o ${member}.joined ${${member}_needs} --whole-archive ${inputs})
  run(${OBJCOPY} --localize-hidden ${member}.joined ${member}.o)
  symbols(public --extern-only --defined-only ${member}.o)
  symbols(names --extern-only --defined-only ${member}.joined)
  list(REMOVE_ITEM names ${public})
  list(APPEND hidden ${names})
  symbols(names --undefined-only ${member}.joined)
  list(APPEND undefined ${names})
endforeach()

# The probes' base has to stay weak, since the linker keeps one for all the probes of a program.
list(REMOVE_ITEM hidden _.stapsdt.base heap_anchor heap_marker)
list(REMOVE_DUPLICATES hidden)
foreach(name ${hidden})
  if(name IN_LIST undefined)
    list(APPEND options --redefine-sym=${name}=pcpu_hidden_${name})
  else()
    list(APPEND options --localize-symbol=${name})
  endif()
endforeach()

# Both members define the wrapped name, but pcpu_heap.o hides it. So it is exported only by a copy
# that has no heap, which is how heap/heap.c in libpcpu.so knows one. The archive does not look.
set(wrapped __wrap_pcpu_optional_heap)
set(pcpu_options --add-symbol=${wrapped}=.text:0,weak)
set(pcpu_heap_options --redefine-sym=heap_marker=${wrapped} --redefine-sym=${wrapped}=pcpu_hidden_none)
foreach(member ${members})
  run(${OBJCOPY} ${options} ${${member}_options} --redefine-sym=heap_anchor=pcpu_optional_heap
    ${member}.joined ${member}.o)
  file(REMOVE ${member}.joined)
endforeach()
