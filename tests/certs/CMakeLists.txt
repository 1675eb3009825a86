ans_test(certs ans_certs)
