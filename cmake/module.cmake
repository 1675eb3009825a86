# How a folder becomes a target.

include(${CMAKE_CURRENT_LIST_DIR}/bundle.cmake)

set(ANS_COMMON_HEADERS
    <algorithm> <chrono> <expected> <filesystem> <functional> <map> <memory> <mutex> <optional>
    <set> <span> <string> <unordered_map> <vector> <fmt/format.h> <nlohmann/json.hpp>)

file(CONFIGURE OUTPUT ${PROJECT_BINARY_DIR}/empty.cc CONTENT "")
add_library(ans_precompiled OBJECT ${PROJECT_BINARY_DIR}/empty.cc)
target_precompile_headers(ans_precompiled PRIVATE ${ANS_COMMON_HEADERS})

# ans_embed(<target> <function> <folder>)
# Compiles the files of <folder> into <target> and defines
# `std::span<const ans::EmbeddedFile> <function>()`, which lists them by name.
function(ans_embed target function folder)
  file(GLOB files CONFIGURE_DEPENDS ${CMAKE_CURRENT_SOURCE_DIR}/${folder}/*)
  string(MAKE_C_IDENTIFIER ${function} stem)
  set(output ${CMAKE_CURRENT_BINARY_DIR}/${stem}.cc)
  add_custom_command(
    OUTPUT ${output}
    COMMAND ${CMAKE_COMMAND} -DFUNCTION=${function} -DOUTPUT=${output} "-DFILES=${files}"
            -P ${PROJECT_SOURCE_DIR}/cmake/embed.cmake
    DEPENDS ${files} ${PROJECT_SOURCE_DIR}/cmake/embed.cmake
    VERBATIM)
  target_sources(${target} PRIVATE ${output})
endfunction()

# ans_module(<name> [USES <our folders>...] [LIBRARIES <system libraries>...] [APART <regex>])
# Builds every .cc below the current folder, but for main.cc, as the library ans_<name>.
# A `migrations` folder becomes `ans::<name>::MigrationFiles()`.
# Files that match APART are compiled on their own: see bundle.cmake.
# Libraries are linked by name: their packages' compile flags would void the precompiled header.
function(ans_module name)
  cmake_parse_arguments(ARG "" "APART" "USES;LIBRARIES" ${ARGN})
  file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cc)
  list(FILTER sources EXCLUDE REGEX "/main\\.cc$")
  ans_bundle(sources "${ARG_APART}")
  add_library(ans_${name} STATIC ${sources})
  list(TRANSFORM ARG_USES PREPEND ans_)
  target_include_directories(ans_${name} PUBLIC ${PROJECT_SOURCE_DIR})
  target_link_libraries(ans_${name} PUBLIC ${ARG_USES} ${ARG_LIBRARIES})
  target_precompile_headers(ans_${name} REUSE_FROM ans_precompiled)
  if(IS_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR}/migrations)
    ans_embed(ans_${name} ans::${name}::MigrationFiles migrations)
  endif()
endfunction()
