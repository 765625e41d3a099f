# A sanitizer changes what the libraries export and need, and no user installs that build.
if(NOT PCPU_TOOLS OR PCPU_SANITIZE OR CMAKE_CROSSCOMPILING)
  return()
endif()

add_test(NAME install-exports
  COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/check-exports ${PROJECT_BINARY_DIR}/lib)
add_test(NAME install-packages COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/check-packages)
set_tests_properties(install-exports install-packages PROPERTIES LABELS install)
add_test(NAME install-man COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/check-man ${PROJECT_BINARY_DIR}/man)
set_tests_properties(install-man PROPERTIES LABELS install SKIP_RETURN_CODE 77)

foreach(route source tarball deb fetch readme meson archive)
  add_test(NAME install-${route}
    COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/check-route ${route} ${PROJECT_BINARY_DIR})
  set_tests_properties(install-${route} PROPERTIES LABELS install SKIP_RETURN_CODE 77 TIMEOUT 600)
endforeach()
# CPack rebuilds in the build folder and writes a manifest there.
set_tests_properties(install-tarball install-deb PROPERTIES RESOURCE_LOCK cpack)
