ans_module(web USES api)
ans_embed(ans_web ans::web::PageFiles files)
