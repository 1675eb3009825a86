ans_module(api USES ra identity finder LIBRARIES yaml-cpp)
ans_embed(ans_api ans::api::openapi::SourceFiles openapi/files)
