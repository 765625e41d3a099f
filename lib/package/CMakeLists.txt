# Installs the libraries and headers, with the files by which pkg-config and CMake find them, and
# packs the lot. Nothing installed names its prefix, so the tree can be moved or unpacked anywhere.
include(CMakePackageConfigHelpers)

# pcpu_install_library(<target> <header folder>). Without PCPU_INSTALL, a parent project gets only
# what its programs load.
function(pcpu_install_library target headers)
  get_target_property(type ${target} TYPE)
  if(PCPU_INSTALL)
    install(TARGETS ${target} EXPORT pcpu-targets INCLUDES DESTINATION ${headers})
  elseif(type STREQUAL SHARED_LIBRARY)
    install(TARGETS ${target} LIBRARY DESTINATION ${CMAKE_INSTALL_LIBDIR} NAMELINK_SKIP)
  endif()
  if(type STREQUAL SHARED_LIBRARY AND NOT PCPU_TOP_LEVEL AND NOT CMAKE_SKIP_RPATH
      AND NOT CMAKE_SKIP_INSTALL_RPATH AND NOT PCPU_IN_MESON)
    target_link_options(${target} INTERFACE
      $<BUILD_INTERFACE:LINKER:@${PROJECT_BINARY_DIR}/run-path>)
  endif()
endfunction()

# A parent's installed programs look for the libraries where they are installed beside them. The
# option is in a file, since CMake's generators do not all quote a dollar sign in a link option.
file(RELATIVE_PATH libraries ${CMAKE_INSTALL_FULL_BINDIR} ${CMAKE_INSTALL_FULL_LIBDIR})
file(WRITE ${PROJECT_BINARY_DIR}/run-path "\"-rpath=$ORIGIN:$ORIGIN/${libraries}\"\n")

pcpu_install_library(pcpu ${CMAKE_INSTALL_INCLUDEDIR})
pcpu_install_library(pcpu_static ${CMAKE_INSTALL_INCLUDEDIR})
if(NOT PCPU_INSTALL)
  return()
endif()

install(DIRECTORY ${PROJECT_SOURCE_DIR}/include/pcpu TYPE INCLUDE)
install(FILES ${PROJECT_SOURCE_DIR}/LICENSE DESTINATION ${CMAKE_INSTALL_DATAROOTDIR}/doc/pcpu)

# Every release keeps the interface of those before it.
set(cmake_folder ${CMAKE_INSTALL_LIBDIR}/cmake/pcpu)
write_basic_package_version_file(pcpu-config-version.cmake COMPATIBILITY AnyNewerVersion)
install(EXPORT pcpu-targets NAMESPACE pcpu:: DESTINATION ${cmake_folder})
install(FILES pcpu-config.cmake ${CMAKE_CURRENT_BINARY_DIR}/pcpu-config-version.cmake
  DESTINATION ${cmake_folder})

# pcpu_install_pkg_config(<name>.pc.in): the template may use @pc_libdir@ and @pc_includedir@.
function(pcpu_install_pkg_config template)
  get_filename_component(name ${template} NAME_WLE)
  file(RELATIVE_PATH includedir
    ${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig ${CMAKE_INSTALL_FULL_INCLUDEDIR})
  set(pc_includedir "\${pcfiledir}/${includedir}")
  set(pc_libdir "\${pcfiledir}/..")
  configure_file(${template} ${name} @ONLY)
  install(FILES ${CMAKE_CURRENT_BINARY_DIR}/${name} DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)
endfunction()

pcpu_install_pkg_config(pcpu.pc.in)

if(PCPU_TOP_LEVEL)
  add_subdirectory(man)
  include(cpack.cmake)
endif()
