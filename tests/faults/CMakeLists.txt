ans_test(faults ans_test_harness)

add_library(ans_faults MODULE ../preload/faults.cc)
set_target_properties(ans_faults PROPERTIES LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bin)
add_dependencies(faults_test ans_faults)
