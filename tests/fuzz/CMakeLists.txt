# The suite replays the targets with seeded mutations, on any compiler.
ans_test(fuzz ans_cmd)

if(ANS_SANITIZE STREQUAL address)
  file(GLOB targets CONFIGURE_DEPENDS targets/*.cc)
  add_executable(fuzzer libfuzzer.cc mutate.cc targets.cc ${targets})
  target_link_libraries(fuzzer PRIVATE ans_cmd ans_test_support)
  target_link_options(fuzzer PRIVATE -fsanitize=fuzzer)
endif()
