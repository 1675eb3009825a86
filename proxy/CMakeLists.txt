ans_module(proxy USES base certs dns verify LIBRARIES ssl crypto)
