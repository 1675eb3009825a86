ans_test(pages ans_test_harness)
