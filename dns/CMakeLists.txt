# The installed library takes the rest of this folder without the providers.
ans_module(dns USES base APART "^dns/zones" LIBRARIES ldns unbound idn2 psl pugixml)
ans_embed(ans_dns ans::dns::domain_connect::Files domain_connect/files)
