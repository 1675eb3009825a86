ans_module(ra USES base statemachine certs dns acme ca tlog verify identity LIBRARIES yaml-cpp)
ans_embed(ans_ra ans::ra::PageFiles pages/files)
ans_embed(ans_ra ans::ra::openapi::SourceFiles openapi/files)
