ans_module(finder USES base certs dns tlog verify LIBRARIES utf8proc)
