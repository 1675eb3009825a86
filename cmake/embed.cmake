# Script mode: writes OUTPUT, a source file in which FUNCTION lists FILES.

string(REGEX MATCH "^(.*)::([^:]+)$" _ ${FUNCTION})
set(namespace ${CMAKE_MATCH_1})
set(name ${CMAKE_MATCH_2})

set(rows "")
foreach(path ${FILES})
  file(READ ${path} hex HEX)
  file(SIZE ${path} size)
  string(REGEX REPLACE "(..)" "\\\\x\\1" escaped "${hex}")
  get_filename_component(file_name ${path} NAME)
  string(APPEND rows "      {\"${file_name}\", {\"${escaped}\", ${size}}},\n")
endforeach()

file(WRITE ${OUTPUT} "#include \"base/embedded.h\"
namespace ${namespace} {
std::span<const ans::EmbeddedFile> ${name}() {
  static constexpr ans::EmbeddedFile kFiles[] = {
${rows}  };
  return kFiles;
}
}
")
