pcpu_add_suite(file SOURCES fixture.c use.c processes.c names.c errors.c space.c)
pcpu_add_suite(file-killed SOURCES fixture.c killed.c ONCE)
foreach(suite file file-killed)
  target_include_directories(test-${suite} PRIVATE ${PROJECT_SOURCE_DIR}/lib) # For file/format.h.
endforeach()
