ans_test(verify ans_test_harness)
