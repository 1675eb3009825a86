ans_module(cmd USES base statemachine certs dns acme ca tlog verify identity ra APART "cli/command.cc")
ans_embed(ans_cmd ans::cmd::StarterFiles ansd/starter)

foreach(program ansd ansctl)
  add_executable(${program} ${program}/main.cc)
  target_link_libraries(${program} PRIVATE ans_cmd)
endforeach()
set_source_files_properties(cli/command.cc PROPERTIES
  COMPILE_DEFINITIONS ANS_VERSION="${PROJECT_VERSION}"
  # CLI11 is slow to optimize, and runs once.
  COMPILE_OPTIONS "-O0;-U_FORTIFY_SOURCE" SKIP_PRECOMPILE_HEADERS ON)
