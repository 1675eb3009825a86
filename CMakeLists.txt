cmake_minimum_required(VERSION 3.25)
project(ans VERSION 0.1.0 LANGUAGES CXX)

option(ANS_BUILD_TESTS "Build the tests" ON)
option(ANS_WERROR "Treat compiler warnings as errors" ON)

include(cmake/toolchain.cmake)
include(cmake/module.cmake)

# In dependency order: a folder may include only those that it links.
foreach(folder base statemachine certs dns acme ca tlog verify identity ra cmd)
  if(EXISTS ${PROJECT_SOURCE_DIR}/${folder}/CMakeLists.txt)
    add_subdirectory(${folder})
  endif()
endforeach()

if(ANS_BUILD_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
