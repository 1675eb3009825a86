ans_test(setup ans_test_harness)
add_dependencies(setup_test ansd ansctl)
