find_package(GTest REQUIRED)

# Tests are not optimized: that would double their build time and tell nothing.
set(CMAKE_CXX_FLAGS_RELEASE "")

file(WRITE ${PROJECT_BINARY_DIR}/source-dir ${PROJECT_SOURCE_DIR})

file(GLOB support_sources CONFIGURE_DEPENDS support/*.cc)
list(FILTER support_sources EXCLUDE REGEX "/main\\.cc$")  # the benchmark has its own
ans_bundle(support_sources "")
add_library(ans_test_support STATIC ${support_sources})
target_link_libraries(ans_test_support PUBLIC ans_base gmock gtest)
target_precompile_headers(ans_test_support PRIVATE ${ANS_COMMON_HEADERS} <gmock/gmock.h>
                          <gtest/gtest.h>)
add_library(ans_test_main OBJECT support/main.cc)
target_link_libraries(ans_test_main PUBLIC ans_test_support)
target_precompile_headers(ans_test_main REUSE_FROM ans_test_support)

# ans_test(<name> <libraries>...) builds every .cc below the current folder as <name>_test.
function(ans_test name)
  file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cc)
  ans_bundle(sources "")
  add_executable(${name}_test ${sources})
  target_link_libraries(${name}_test PRIVATE ${ARGN} ans_test_main)
  # The same code model as the library whose precompiled header this reuses.
  set_target_properties(${name}_test PROPERTIES POSITION_INDEPENDENT_CODE OFF)
  target_compile_options(${name}_test PRIVATE -fPIC)
  target_precompile_headers(${name}_test REUSE_FROM ans_test_support)
  add_test(NAME ${name} COMMAND ${name}_test)
  set_tests_properties(${name} PROPERTIES TIMEOUT 1200)
endfunction()

file(GLOB suites CONFIGURE_DEPENDS */CMakeLists.txt)
foreach(suite ${suites})
  get_filename_component(folder ${suite} DIRECTORY)
  add_subdirectory(${folder})
endforeach()
