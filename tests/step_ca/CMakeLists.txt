# The end-to-end tests of the lifecycle again, on step-ca.
add_test(NAME step_ca COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/run $<TARGET_FILE:e2e_test>)
set_tests_properties(step_ca PROPERTIES TIMEOUT 1200)
