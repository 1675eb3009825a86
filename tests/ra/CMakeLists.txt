ans_test(ra ans_test_harness)
