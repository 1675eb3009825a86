ans_module(ca USES base certs LIBRARIES crypto)
