ans_module(certs USES base LIBRARIES dl)
