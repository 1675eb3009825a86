ans_test(clock ans_test_harness)
