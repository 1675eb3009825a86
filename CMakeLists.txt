cmake_minimum_required(VERSION 3.25)
project(ans VERSION 0.1.0 LANGUAGES CXX)

option(ANS_BUILD_TESTS "Build the tests" ON)
option(ANS_VERIFY_ONLY "Build only the library ans::verify, without the server's packages" OFF)
option(ANS_WERROR "Treat compiler warnings as errors" ON)

include(cmake/toolchain.cmake)
include(cmake/module.cmake)
include(cmake/install.cmake)

# In dependency order: a folder may include only those that it links.
set(folders base statemachine certs dns acme ca tlog verify identity ra cmd)
if(ANS_VERIFY_ONLY)
  set(folders ${ANS_LIBRARY_FOLDERS})
endif()
foreach(folder ${folders})
  if(EXISTS ${PROJECT_SOURCE_DIR}/${folder}/CMakeLists.txt)
    add_subdirectory(${folder})
  endif()
endforeach()

ans_install_library()
add_subdirectory(examples EXCLUDE_FROM_ALL)

if(ANS_BUILD_TESTS AND NOT ANS_VERIFY_ONLY)
  enable_testing()
  add_subdirectory(tests)
endif()
