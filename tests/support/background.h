#pragma once
#include <sys/types.h>

#include <filesystem>
#include <string>
#include <vector>

namespace ans::test {

// A program in the background, with all that it starts. It is killed when this goes out of scope.
// Start it from the main thread, whose end also kills it.
class Background {
 public:
  Background(std::vector<std::string> argv, std::filesystem::path log);
  Background(const Background&) = delete;
  Background& operator=(const Background&) = delete;
  ~Background() { Kill(); }

  // Unless it is running. Returns whether it was started.
  bool Start();
  void Kill();
  void Signal(int signal);
  bool Running();
  bool Frozen();
  // The most memory that it has held, in megabytes.
  [[nodiscard]] double PeakMegabytes() const;

 private:
  std::vector<std::string> argv_;
  std::filesystem::path log_;
  pid_t pid_ = 0;
  bool frozen_ = false;
};

// Below the range from which the kernel gives ports to clients, and taken by no other test.
int FreePort();

}  // namespace ans::test
