ans_test(rotation ans_test_harness)
