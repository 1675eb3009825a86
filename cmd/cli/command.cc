#include "cmd/cli/command.h"

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>
#include <iostream>

#include "base/os/file.h"
#include "base/text/strings.h"
#include "cmd/cli/describe.h"
#include "cmd/cli/output.h"

namespace ans::cmd {
namespace {

void Declare(const Command& command, CLI::App& app) {
  app.footer("Example:\n  " + ExampleOf(command));
  for (const Command& subcommand : command.subcommands) {
    Declare(subcommand, *app.add_subcommand(subcommand.name, subcommand.summary));
  }
  if (!command.run) app.require_subcommand(0, 1);
  for (const Option& option : OptionsOf(command)) {
    if (IsFlag(option)) {
      app.add_flag(option.name)->description(option.help);
      continue;
    }
    app.add_option(option.alias.empty() ? option.name : option.name + "," + option.alias)
        ->description(HelpOf(option))
        ->type_name(option.value)
        ->expected(1)
        ->multi_option_policy(option.repeatable ? CLI::MultiOptionPolicy::TakeAll
                                                : CLI::MultiOptionPolicy::Throw)
        ->allow_extra_args(option.repeatable && !option.name.starts_with('-'))
        ->required(option.required)
        ->envname(option.environment);
  }
}

// Returns nullopt if the words name only a group of commands.
std::optional<int> Run(const Command& command, const CLI::App& app) {
  for (const Command& subcommand : command.subcommands) {
    if (app.got_subcommand(subcommand.name))
      return Run(subcommand, *app.get_subcommand(subcommand.name));
  }
  if (!command.run) return std::nullopt;
  std::map<std::string, std::string> values;
  Arguments::Lists lists;
  if (app.count("--json") > 0) values["--json"] = "true";
  for (const Option& option : command.options) {
    const auto& given = app.get_option(option.name)->results();
    if (option.repeatable) lists[option.name] = given;
    if (!given.empty()) {
      values[option.name] = given.back();
    } else if (!option.fallback.empty()) {
      values[option.name] = option.fallback;
    }
  }
  const Arguments arguments(std::move(values), std::move(lists));
  Result<int> code = kExitFailed;
  try {
    code = command.run(arguments);
  } catch (const std::exception& error) {
    code = Internal(error.what());
  }
  if (!code) PrintError(arguments, code.error());
  return code.value_or(kExitFailed);
}

}  // namespace

std::string Arguments::Text(const std::string& name) const {
  return Has(name) ? values_.at(name) : "";
}

Arguments Arguments::With(const std::string& name, const std::string& value) const {
  Arguments more = *this;
  more.values_[name] = value;
  return more;
}

std::vector<std::string> Arguments::All(const std::string& name) const {
  return lists_.contains(name) ? lists_.at(name) : std::vector<std::string>();
}

Result<Duration> Arguments::Period(const std::string& name) const {
  return In(name, ParseDuration(Text(name)));
}

Result<std::int64_t> Arguments::Int(const std::string& name) const {
  const auto number = ParseInt(Text(name));
  if (!number) return Invalid(name + ": " + Quote(Text(name)) + " is not a whole number");
  return *number;
}

Result<std::string> Arguments::File(const std::string& name) const {
  return In(name, ReadFile(Text(name)));
}

int RunCommandLine(const Command& program, int argc, const char* const* argv) {
  const std::vector<std::string> words(argv + std::min(argc, 1), argv + argc);
  if (!words.empty() && words[0] == "--complete") {
    for (const std::string& word : Completions(program, std::span(words).subspan(1)))
      PrintLine(word);
    return kExitOk;
  }
  if (words == std::vector<std::string>{"--manual"}) {
    std::cout << ManualPage(program, ANS_VERSION);
    return kExitOk;
  }
  CLI::App app(program.summary, program.name);
  app.set_version_flag("--version", program.name + " " ANS_VERSION);
  Declare(program, app);
  try {
    app.parse(argc, argv);
  } catch (const CLI::ParseError& error) {
    return app.exit(error) == 0 ? kExitOk : kExitUsage;
  }
  if (const auto code = Run(program, app)) return *code;
  std::cerr << app.help();
  return kExitUsage;
}

}  // namespace ans::cmd
