#pragma once
#include <functional>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "base/clock.h"
#include "base/result.h"

// Command lines as data. command.cc is the only door to CLI11.
namespace ans::cmd {

struct Option {
  std::string name;   // "--fqdn", or "HOST" for a positional argument
  std::string value;  // what the help calls its value; empty for a flag or a positional
  std::string help;
  bool required = false;
  std::string environment;  // a variable that stands in for it
  std::string fallback;
  std::string alias;  // another name for it
};

// What was given, by option name.
class Arguments {
 public:
  explicit Arguments(std::map<std::string, std::string> values) : values_(std::move(values)) {}

  [[nodiscard]] bool Has(const std::string& name) const { return values_.contains(name); }
  // Empty if absent.
  [[nodiscard]] std::string Text(const std::string& name) const;
  // Errors name the option.
  Result<Duration> Period(const std::string& name) const;
  Result<std::int64_t> Int(const std::string& name) const;
  // The bytes of the file that the option names.
  Result<std::string> File(const std::string& name) const;

 private:
  std::map<std::string, std::string> values_;
};

inline constexpr int kExitOk = 0;
inline constexpr int kExitFailed = 1;
inline constexpr int kExitUsage = 2;

// Either `run` or `subcommands`.
struct Command {
  std::string name;
  std::string summary;
  std::string example;
  std::vector<Option> options;
  // Returns the exit code. A failure is printed, as JSON under --json, and exits with kExitFailed.
  std::function<Result<int>(const Arguments&)> run;
  std::vector<Command> subcommands;
};

// Every command that runs also takes --json.
int RunCommandLine(const Command& program, int argc, const char* const* argv);

}  // namespace ans::cmd
