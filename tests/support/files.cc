#include "tests/support/files.h"

#include <cstdlib>
#include <stdexcept>

#include "base/os/file.h"
#include "base/random.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "tests/support/expect.h"

namespace ans::test {

namespace fs = std::filesystem;

fs::path BinaryDir() { return fs::read_symlink("/proc/self/exe").parent_path(); }

// Read at run time: compiled in, the path would keep checkouts from sharing a compiler cache.
fs::path SourceDir() { return Must(ReadFile(BinaryDir().parent_path() / "source-dir")); }

std::optional<fs::path> Vectors(const std::string& name) {
  const char* chosen = secure_getenv("ANS_VECTORS");
  const fs::path path = (chosen != nullptr ? chosen : SourceDir() / "../shared/vectors") / name;
  return fs::is_directory(path) ? std::optional(path) : std::nullopt;
}

TempDir::TempDir() : path_(fs::temp_directory_path() / ("ans-test-" + Hex(RandomBytes(5)))) {
  fs::create_directory(path_);
}

TempDir::~TempDir() {
  std::error_code ignored;
  fs::remove_all(path_, ignored);
}

std::string TempDir::Write(const std::string& name, std::string_view content) const {
  Must(WriteFileAtomically(path_ / name, content));
  return path_ / name;
}

ProcessOutput Exec(std::vector<std::string> argv, std::string input) {
  return Must(RunProcess({.argv = std::move(argv), .input = std::move(input), .timeout = 10min}));
}

std::string Output(std::vector<std::string> argv, std::string input) {
  const std::string command = Join(argv, " ");
  const ProcessOutput output = Exec(std::move(argv), std::move(input));
  if (output.exit_code != 0) {
    throw std::runtime_error(command + " failed:\n" + output.out + output.err);
  }
  return output.out;
}

}  // namespace ans::test
