# The installed library takes the rest of this folder without the providers.
ans_module(dns USES base APART "^dns/zones" LIBRARIES ldns unbound idn2 psl)
