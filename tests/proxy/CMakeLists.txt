ans_test(proxy ans_test_harness)
add_test(NAME agents COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/agents_test.sh)
set_tests_properties(agents PROPERTIES TIMEOUT 1200 ENVIRONMENT ANS_BIN_DIR=${PROJECT_BINARY_DIR}/bin)
