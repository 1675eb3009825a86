# Most of the time that a source file costs goes into the templates that it shares with its
# neighbours. So the files of a folder are compiled, and linted, as one bundle, which more than
# halves both. The price: names in their unnamed namespaces must differ.
#
# CMake's own unity builds name files by absolute path, which would keep checkouts from sharing
# the compiler's and the linter's caches.

# Off, a change rebuilds only its own file.
string(COMPARE EQUAL ${CMAKE_BUILD_TYPE} Release optimized)
option(ANS_BUNDLE "Compile the files of each folder together" ${optimized})

# For scripts/linters/tidy.
file(WRITE ${PROJECT_BINARY_DIR}/bundles.txt "")

# ans_bundle(<list> <regex>) replaces the source files in <list>, but for those that match.
function(ans_bundle list apart)
  set(result "")
  set(folders "")
  foreach(source ${${list}})
    file(RELATIVE_PATH path ${PROJECT_SOURCE_DIR} ${source})
    if(NOT apart STREQUAL "" AND path MATCHES "${apart}")
      list(APPEND result ${source})
      continue()
    endif()
    get_filename_component(folder ${path} DIRECTORY)
    list(APPEND folders ${folder})
    string(APPEND text_${folder} "#include \"${path}\"  // NOLINT(bugprone-suspicious-include)\n")
  endforeach()
  list(REMOVE_DUPLICATES folders)
  foreach(folder ${folders})
    file(CONFIGURE OUTPUT ${PROJECT_BINARY_DIR}/bundles/${folder}.cc CONTENT "${text_${folder}}")
    file(APPEND ${PROJECT_BINARY_DIR}/bundles.txt "bundles/${folder}.cc\n")
    list(APPEND result ${PROJECT_BINARY_DIR}/bundles/${folder}.cc)
  endforeach()
  if(ANS_BUNDLE)
    set(${list} ${result} PARENT_SCOPE)
  endif()
endfunction()

if(ANS_BUNDLE AND CMAKE_CXX_COMPILER_ID STREQUAL GNU)
  # It takes an included source for a header.
  add_compile_options(-Wno-subobject-linkage)
endif()
