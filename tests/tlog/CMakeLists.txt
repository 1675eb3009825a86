ans_test(tlog ans_tlog)
