ans_module(verify USES base certs dns ca tlog LIBRARIES ssl crypto)
