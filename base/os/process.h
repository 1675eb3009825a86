#pragma once
#include <map>
#include <string>
#include <vector>

#include "base/clock.h"

namespace ans {

struct Command {
  std::vector<std::string> argv;  // no shell is involved; argv[0] is looked up in PATH
  std::string input;
  std::map<std::string, std::string> environment;  // added to ours, or all there is
  bool inherit_environment = true;
  Duration timeout = 60s;
};

struct ProcessOutput {
  int exit_code = 0;  // 128 + N after signal N
  std::string out;    // each keeps its first 16 MiB
  std::string err;
};

// Fails only if the program cannot start, or is killed for passing its timeout.
// Waits as described in base/async/fiber.h.
Result<ProcessOutput> RunProcess(const Command& command);

// The usual soft limit of 1,024 descriptors is below one listener's connections.
void AllowMoreFiles();

}  // namespace ans
