#pragma once
#include <filesystem>
#include <optional>
#include <string>
#include <vector>

#include "base/os/process.h"

namespace ans::test {

std::filesystem::path SourceDir();
// Where ansd and ansctl are.
std::filesystem::path BinaryDir();
// A folder of published test vectors, below $ANS_VECTORS or ../shared/vectors. Skip if absent.
std::optional<std::filesystem::path> Vectors(const std::string& name);

// Removed, with all that is in it, when it goes out of scope.
class TempDir {
 public:
  TempDir();
  TempDir(const TempDir&) = delete;
  TempDir& operator=(const TempDir&) = delete;
  ~TempDir();

  [[nodiscard]] const std::filesystem::path& path() const { return path_; }
  // Returns the file's path.
  std::string Write(const std::string& name, std::string_view content) const;

 private:
  std::filesystem::path path_;
};

// Runs a program to its end.
ProcessOutput Exec(std::vector<std::string> argv, std::string input = "");
// The same, but it must exit with 0. Returns its standard output.
std::string Output(std::vector<std::string> argv, std::string input = "");

}  // namespace ans::test
