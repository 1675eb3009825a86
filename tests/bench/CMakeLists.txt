# Not a suite: tests/bench/run runs it.
file(GLOB sources CONFIGURE_DEPENDS *.cc)
ans_bundle(sources "")
add_executable(ans_bench ${sources})
target_link_libraries(ans_bench PRIVATE ans_cmd ans_test_support)
# It shares the cores with what it measures.
target_compile_options(ans_bench PRIVATE -O2 -Wno-free-nonheap-object)
add_dependencies(ans_bench ansd ansctl)
