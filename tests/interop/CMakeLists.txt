ans_test(interop ans_test_harness)
add_test(NAME official_clients COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/clients_test.sh)
set_tests_properties(official_clients PROPERTIES TIMEOUT 1200 ENVIRONMENT
                                                              ANS_BIN_DIR=${PROJECT_BINARY_DIR}/bin)
