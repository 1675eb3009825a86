add_test(NAME packaging COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/packaging_test.sh)
set_tests_properties(packaging PROPERTIES TIMEOUT 2400)
