ans_module(tlog USES base certs LIBRARIES nats)
