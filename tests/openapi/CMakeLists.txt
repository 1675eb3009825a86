ans_test(openapi ans_test_harness)
