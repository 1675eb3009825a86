ans_test(finder ans_test_harness)
