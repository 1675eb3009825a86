ans_test(api ans_test_harness)
