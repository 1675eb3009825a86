ans_test(faults ans_test_harness)
