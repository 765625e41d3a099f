# pcpu_add_spin_model(<name> <model.pml> [DEFINES <macro>...] [BROKEN <macro>...])
# Adds the test spin-<name>, in which spin must find no error in the model, and for each BROKEN macro
# the test spin-<name>-<macro>, in which it must find one once that macro is defined.
function(pcpu_add_spin_model name model)
  cmake_parse_arguments(PARSE_ARGV 2 arg "" "" "DEFINES;BROKEN")
  if(PCPU_SANITIZE OR CMAKE_CROSSCOMPILING) # A model does not depend on the build.
    return()
  endif()
  set(check ${PROJECT_SOURCE_DIR}/test/support/spin/check-model)
  set(model ${CMAKE_CURRENT_SOURCE_DIR}/${model})
  add_test(NAME spin-${name} COMMAND ${check} holds ${model} ${arg_DEFINES})
  set_tests_properties(spin-${name} PROPERTIES SKIP_RETURN_CODE 77 TIMEOUT 600)
  foreach(macro IN LISTS arg_BROKEN)
    add_test(NAME spin-${name}-${macro} COMMAND ${check} fails ${model} ${arg_DEFINES} ${macro})
    set_tests_properties(spin-${name}-${macro} PROPERTIES SKIP_RETURN_CODE 77 TIMEOUT 600)
  endforeach()
endfunction()
