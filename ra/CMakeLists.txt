ans_module(ra USES base statemachine certs dns acme ca tlog verify identity)
ans_embed(ans_ra ans::ra::PageFiles pages/files)
