ans_test(web ans_test_harness)
