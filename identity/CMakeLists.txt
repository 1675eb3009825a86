ans_module(identity USES base certs)
