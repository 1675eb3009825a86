#pragma once
#include <functional>
#include <string>
#include <string_view>
#include <vector>

namespace ans::fuzz {

// A family of parsers, with inputs that they accept.
struct Target {
  std::string name;
  // Returns whether any of them took the input. Throws if one breaks a promise, such as that what
  // it has read is written and read back the same.
  std::function<bool(std::string_view input)> run;
  std::vector<std::string> seeds;
};

std::vector<Target> Targets();

}  // namespace ans::fuzz
