ans_module(ra USES base statemachine certs dns acme ca tlog verify monitor)
