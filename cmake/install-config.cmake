# What find_package(ans) reads. It gives the target ans::verify.
include(${CMAKE_CURRENT_LIST_DIR}/ans-targets.cmake)
