ans_module(verify USES base certs dns tlog LIBRARIES ssl crypto)
