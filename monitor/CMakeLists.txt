ans_module(monitor USES base certs dns tlog verify)
