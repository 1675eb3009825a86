ans_test(base ans_base)
