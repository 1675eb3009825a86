# A whole registry inside the test program, for the suites that need one.
file(GLOB sources CONFIGURE_DEPENDS *.cc)
add_library(ans_test_harness STATIC ${sources})
target_link_libraries(ans_test_harness PUBLIC ans_cmd ans_test_support)
target_precompile_headers(ans_test_harness REUSE_FROM ans_test_support)
add_dependencies(ans_test_harness ansd ansctl)
