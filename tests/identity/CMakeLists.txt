ans_test(identity ans_test_harness)
