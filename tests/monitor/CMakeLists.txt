ans_test(monitor ans_test_harness)
