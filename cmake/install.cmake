# The installed library, ans::verify: one archive, made of objects that the folders' own targets
# have compiled. It takes only the parts that need none of the server's packages.

include(CMakePackageConfigHelpers)
include(GNUInstallDirs)

set(ANS_LIBRARY_FOLDERS base certs dns ca tlog verify)

# Whether the source or bundle at `path`, from the root of the checkout, is part of the library.
function(ans_in_library path result)
  set(taken "^(base|certs|dns|ca/bundle|tlog/proof|verify)[/.]")
  set(left_out "base/(db|jobs|http/server|http/wire|telemetry/metrics)" "certs/custody"
               "dns/(domain_connect|ledger|providers|zones)")
  list(JOIN left_out "|" left_out)
  set(${result} FALSE PARENT_SCOPE)
  if(path MATCHES "${taken}" AND NOT path MATCHES "^(${left_out})[/.]")
    set(${result} TRUE PARENT_SCOPE)
  endif()
endfunction()

# The library's share of a folder's objects. With ANS_VERIFY_ONLY, the folder builds no others.
function(ans_library_objects folder result)
  get_target_property(sources ans_${folder} SOURCES)
  set(kept "")
  set(endings "")
  foreach(source ${sources})
    file(RELATIVE_PATH path ${PROJECT_BINARY_DIR}/bundles ${source})
    set(ending /bundles/${path})
    if(path MATCHES "^\\.\\./")
      file(RELATIVE_PATH path ${PROJECT_SOURCE_DIR} ${source})
      string(REGEX REPLACE "^${folder}/" "[.]dir[./]+" ending ${path})
    endif()
    ans_in_library(${path} wanted)
    if(wanted)
      list(APPEND kept ${source})
      list(APPEND endings ${ending})
    endif()
  endforeach()
  if(ANS_VERIFY_ONLY)
    set_target_properties(ans_${folder} PROPERTIES SOURCES "${kept}")
  endif()
  list(JOIN endings "|" endings)
  set(${result} "$<FILTER:$<TARGET_OBJECTS:ans_${folder}>,INCLUDE,(${endings})[.]o$>" PARENT_SCOPE)
endfunction()

function(ans_install_library)
  add_library(ans_library STATIC)
  add_library(ans::verify ALIAS ans_library)
  set_target_properties(ans_library PROPERTIES OUTPUT_NAME ans_verify EXPORT_NAME verify
                                               LINKER_LANGUAGE CXX)
  set(libraries "")
  foreach(folder ${ANS_LIBRARY_FOLDERS})
    ans_library_objects(${folder} objects)
    target_sources(ans_library PRIVATE "${objects}")
    get_target_property(linked ans_${folder} LINK_LIBRARIES)
    list(APPEND libraries ${linked})
  endforeach()
  list(FILTER libraries EXCLUDE REGEX "^(ans_.*|pqxx|pq|prometheus-.*|nats|p11-kit|pugixml)$")
  list(REMOVE_DUPLICATES libraries)
  target_link_libraries(ans_library INTERFACE ${libraries})
  target_compile_features(ans_library INTERFACE cxx_std_23)
  target_include_directories(ans_library INTERFACE $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}>
                             $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}/ans>)

  set(package ${CMAKE_INSTALL_LIBDIR}/cmake/ans)
  set(version_file ${PROJECT_BINARY_DIR}/ans-config-version.cmake)
  write_basic_package_version_file(${version_file} COMPATIBILITY SameMinorVersion)
  install(TARGETS ans_library EXPORT ans ARCHIVE COMPONENT library)
  install(EXPORT ans NAMESPACE ans:: FILE ans-targets.cmake DESTINATION ${package}
          COMPONENT library)
  install(FILES ${PROJECT_SOURCE_DIR}/cmake/install-config.cmake RENAME ans-config.cmake
          DESTINATION ${package} COMPONENT library)
  install(FILES ${version_file} DESTINATION ${package} COMPONENT library)
  install(CODE "set(source_dir [[${PROJECT_SOURCE_DIR}]])
                set(include_dir [[${CMAKE_INSTALL_INCLUDEDIR}/ans]])"
          SCRIPT ${PROJECT_SOURCE_DIR}/cmake/install-headers.cmake COMPONENT library)
endfunction()
