#include "tests/support/manual.h"

#include <algorithm>
#include <stdexcept>

#include "base/os/file.h"
#include "base/text/strings.h"
#include "tests/support/expect.h"
#include "tests/support/files.h"

namespace ans::test {

std::vector<std::string> CodeBlocks(const std::string& page, const std::string& language,
                                    const std::vector<std::string>& sections) {
  std::vector<std::string> blocks;
  std::string section;
  bool inside = false;
  for (const std::string& line : Split(Must(ReadFile(SourceDir() / "docs" / page)), '\n')) {
    if (line.starts_with("## ")) section = line.substr(3);
    if (line.starts_with("```")) {
      inside = line.substr(3) == language &&
               (sections.empty() || std::ranges::count(sections, section) > 0);
      if (inside) blocks.emplace_back();
    } else if (inside) {
      blocks.back().append(line).append("\n");
    }
  }
  if (blocks.empty()) throw std::runtime_error(page + " has no such block");
  return blocks;
}

std::string Commands(const std::string& page, const std::vector<std::string>& sections) {
  return Join(CodeBlocks(page, "sh", sections), "");
}

}  // namespace ans::test
