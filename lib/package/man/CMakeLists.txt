# Installs the documents and the examples, and the manual pages that are made from the reference.
install(DIRECTORY ${PROJECT_SOURCE_DIR}/docs/ DESTINATION ${CMAKE_INSTALL_DATAROOTDIR}/doc/pcpu
  PATTERN __pycache__ EXCLUDE)

find_program(PCPU_LOWDOWN lowdown)
find_program(PCPU_AWK awk)
if(NOT PCPU_LOWDOWN OR NOT PCPU_AWK)
  message(STATUS "The library's manual pages need lowdown and awk, and will not be installed. "
    "Their text will be, as share/doc/pcpu/reference.md.")
  return()
endif()

set(folder ${PROJECT_BINARY_DIR}/man)
file(GLOB_RECURSE headers ${PROJECT_SOURCE_DIR}/include/pcpu/*.h)
add_custom_command(OUTPUT ${folder}/man7/pcpu.7
  COMMAND ${CMAKE_COMMAND} -DROOT=${PROJECT_SOURCE_DIR} -DFOLDER=${folder}
    -DVERSION=${PROJECT_VERSION} -DAWK=${PCPU_AWK} -DLOWDOWN=${PCPU_LOWDOWN}
    -P ${CMAKE_CURRENT_SOURCE_DIR}/generate.cmake
  DEPENDS generate.cmake split.awk ${headers} ${PROJECT_SOURCE_DIR}/docs/reference.md
  COMMENT "Generating the manual pages" VERBATIM)
add_custom_target(pcpu_man ALL DEPENDS ${folder}/man7/pcpu.7)
install(DIRECTORY ${folder}/man3 ${folder}/man7 TYPE MAN)
