ans_test(acme ans_acme)
