# The suite replays the targets with seeded mutations, on any compiler.
ans_test(fuzz ans_ra)

if(ANS_SANITIZE STREQUAL address)
  add_executable(fuzzer libfuzzer.cc targets.cc)
  target_link_libraries(fuzzer PRIVATE ans_ra)
  target_link_options(fuzzer PRIVATE -fsanitize=fuzzer)
endif()
