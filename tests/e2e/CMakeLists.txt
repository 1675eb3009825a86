ans_test(e2e ans_test_harness)
