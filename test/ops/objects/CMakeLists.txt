include(../../support/cxx.cmake)

pcpu_add_suite(freelist SOURCES freelist.c)

add_library(globals-library SHARED global_library.c)
target_link_libraries(globals-library PRIVATE pcpu::pcpu)
pcpu_add_suite(globals ONCE SOURCES globals.c LIBRARIES globals-library)
if(PCPU_HAS_CXX)
  target_sources(test-globals PRIVATE global_user.cpp)
  target_compile_definitions(test-globals PRIVATE HAS_CXX)
endif()
