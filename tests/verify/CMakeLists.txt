ans_test(verify ans_test_harness)
add_dependencies(verify_test ans_library)
