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
  bool repeatable = false;
};

// What was given, by option name.
class Arguments {
 public:
  using Lists = std::map<std::string, std::vector<std::string>>;
  explicit Arguments(std::map<std::string, std::string> values, Lists lists = {})
      : values_(std::move(values)), lists_(std::move(lists)) {}

  // The same, as if this had been given too.
  [[nodiscard]] Arguments With(const std::string& name, const std::string& value = "true") const;

  [[nodiscard]] bool Has(const std::string& name) const { return values_.contains(name); }
  // Empty if absent.
  [[nodiscard]] std::string Text(const std::string& name) const;
  // Every value of a repeatable option.
  [[nodiscard]] std::vector<std::string> All(const std::string& name) const;
  // Errors name the option.
  Result<Duration> Period(const std::string& name) const;
  Result<std::int64_t> Int(const std::string& name) const;
  // The bytes of the file that the option names.
  Result<std::string> File(const std::string& name) const;

 private:
  std::map<std::string, std::string> values_;
  Lists lists_;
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
