ans_module(dns USES base LIBRARIES ldns unbound idn2 psl)
