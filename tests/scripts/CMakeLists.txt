add_test(NAME scripts COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/scripts_test.sh)
set_tests_properties(scripts PROPERTIES TIMEOUT 1200)
