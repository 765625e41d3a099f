# cmake -DROOT= -DFOLDER= -DVERSION= -DAWK= -DLOWDOWN= -P generate.cmake
# Writes the manual pages into FOLDER/man3 and FOLDER/man7.
cmake_minimum_required(VERSION 3.16)

function(run)
  execute_process(COMMAND ${ARGN} RESULT_VARIABLE result)
  if(NOT result EQUAL 0)
    message(FATAL_ERROR "${ARGV0} failed to make the manual pages: ${result}")
  endif()
endfunction()

file(REMOVE_RECURSE ${FOLDER})
file(MAKE_DIRECTORY ${FOLDER}/man3 ${FOLDER}/man7)
file(GLOB_RECURSE headers ${ROOT}/include/pcpu/*.h)
run(${AWK} -v folder=${FOLDER} -f ${CMAKE_CURRENT_LIST_DIR}/split.awk
  ${headers} ${ROOT}/docs/reference.md)

string(TIMESTAMP date %Y-%m-%d UTC) # SOURCE_DATE_EPOCH, if that is set
file(GLOB sources ${FOLDER}/*.md)
foreach(source ${sources})
  string(REGEX MATCH "([^/]+)\\.([37])\\.md$" match ${source})
  set(name ${CMAKE_MATCH_1})
  set(section ${CMAKE_MATCH_2})
  run(${LOWDOWN} -s -Tman --parse-no-metadata --parse-no-super --out-no-smarty
    -M title=${name} -M section=${section} -M date=${date} -M "source=pcpu ${VERSION}"
    -M "volume=pcpu manual" -o ${FOLDER}/man${section}/${name}.${section} ${source})
endforeach()
