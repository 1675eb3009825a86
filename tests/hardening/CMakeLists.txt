ans_test(hardening ans_test_harness)
