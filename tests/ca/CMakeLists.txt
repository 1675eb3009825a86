ans_test(ca ans_ca ssl)
