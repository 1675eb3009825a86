cmake_minimum_required(VERSION 3.25)
project(ans VERSION 0.2.0 LANGUAGES CXX)

option(ANS_BUILD_TESTS "Build the tests" ${PROJECT_IS_TOP_LEVEL})
option(ANS_VERIFY_ONLY "Build only the library ans::verify, without the server's packages" OFF)
option(ANS_WERROR "Treat compiler warnings as errors" ON)

include(cmake/toolchain.cmake)
include(cmake/module.cmake)
include(cmake/install.cmake)

# In dependency order: a folder may include only those that it links.
set(folders base statemachine certs dns acme ca tlog verify identity monitor finder proxy ra
            api web cmd)
if(ANS_VERIFY_ONLY)
  set(folders ${ANS_LIBRARY_FOLDERS})
endif()
foreach(folder ${folders})
  add_subdirectory(${folder})
endforeach()

ans_install_library()
add_subdirectory(examples EXCLUDE_FROM_ALL)

# Not CPack's target of this name, which would first build every test.
if(PROJECT_IS_TOP_LEVEL AND NOT ANS_VERIFY_ONLY)
  add_custom_target(package
    COMMAND ${PROJECT_SOURCE_DIR}/packaging/build-deb ${PROJECT_BINARY_DIR} ${PROJECT_VERSION}
    DEPENDS ansd ansctl USES_TERMINAL VERBATIM)
endif()

if(ANS_BUILD_TESTS AND NOT ANS_VERIFY_ONLY)
  enable_testing()
  add_subdirectory(tests)
endif()
