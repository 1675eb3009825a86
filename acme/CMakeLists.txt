ans_module(acme USES base certs)
