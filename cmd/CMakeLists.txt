ans_module(cmd USES base statemachine certs dns acme ca tlog verify identity monitor finder proxy ra
                    api web
           APART "cli/command.cc")
ans_embed(ans_cmd ans::cmd::StarterFiles ansd/starter)

foreach(program ansd ansctl)
  add_executable(${program} ${program}/main.cc)
  target_link_libraries(${program} PRIVATE ans_cmd)
endforeach()
set_source_files_properties(cli/command.cc PROPERTIES
  COMPILE_DEFINITIONS ANS_VERSION="${PROJECT_VERSION}")

# glibc's allocator keeps what each of many threads once needed. The sanitizers bring their own.
if(NOT ANS_SANITIZE)
  target_link_libraries(ansd PRIVATE jemalloc)
endif()
