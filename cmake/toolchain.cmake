# Language level, warnings, and the tools that keep builds short.

set(CMAKE_CXX_STANDARD 23)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bin)

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "Release, Debug, or None for the quickest build" FORCE)
endif()
set(CMAKE_CXX_FLAGS_RELEASE "-O2 -D_FORTIFY_SOURCE=2")

# ldns defines `bool` as a macro unless HAVE_STDBOOL_H is set.
add_compile_definitions(HAVE_STDBOOL_H _GLIBCXX_ASSERTIONS)
add_compile_options(-Wall -Wextra -Wno-missing-field-initializers -fstack-protector-strong
                    -fno-semantic-interposition -fvisibility-inlines-hidden)
if(CMAKE_CXX_COMPILER_ID STREQUAL GNU AND CMAKE_CXX_COMPILER_VERSION VERSION_LESS 13)
  # GCC 12 reports these inside std::string, std::optional and std::expected when it optimizes.
  add_compile_options(-Wno-restrict -Wno-maybe-uninitialized)
  if(CMAKE_BUILD_TYPE STREQUAL Release)
    add_compile_options(-Wno-free-nonheap-object)
  endif()
endif()
if(ANS_WERROR)
  add_compile_options(-Werror)
endif()
add_link_options(LINKER:--as-needed LINKER:-z,relro LINKER:-z,now)

# See tests/sanitize. With "address" the fuzzer is built too.
set(ANS_SANITIZE "" CACHE STRING "With clang: address (and undefined behaviour), or thread")
if(ANS_SANITIZE STREQUAL address)
  add_compile_definitions(ANS_SANITIZE_ADDRESS)
  # The frames that find a use after return cannot follow a fiber from thread to thread.
  add_compile_options(-fsanitize=address,undefined,fuzzer-no-link -fno-sanitize-recover=all
                      -fsanitize-address-use-after-return=never -gline-tables-only)
  add_link_options(-fsanitize=address,undefined)
elseif(ANS_SANITIZE STREQUAL thread)
  add_compile_definitions(ANS_SANITIZE_THREAD)
  add_compile_options(-fsanitize=thread -gline-tables-only)
  add_link_options(-fsanitize=thread)
elseif(ANS_SANITIZE)
  message(FATAL_ERROR "ANS_SANITIZE must be address or thread")
endif()

find_program(ANS_CCACHE ccache)
if(ANS_CCACHE)
  # These settings let precompiled headers be cached, and let checkouts share one cache.
  set(CMAKE_CXX_COMPILER_LAUNCHER
      env CCACHE_BASEDIR=${PROJECT_SOURCE_DIR} CCACHE_NOHASHDIR=1 CCACHE_DEPEND=1
      CCACHE_SLOPPINESS=pch_defines,time_macros,include_file_mtime,include_file_ctime
      ${ANS_CCACHE})
endif()

find_program(ANS_MOLD mold)
if(ANS_MOLD)
  add_link_options(-fuse-ld=mold)
endif()
