cmake_minimum_required(VERSION 3.25)
project(ans_examples LANGUAGES CXX)

if(NOT TARGET ans::verify)
  find_package(ans REQUIRED)
endif()

foreach(agent greeter caller)
  add_executable(${agent} ${agent}.cc)
  target_link_libraries(${agent} PRIVATE ans::verify)
endforeach()
