add_test(NAME testnet COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/testnet_test.sh)
set_tests_properties(testnet PROPERTIES TIMEOUT 1200)
