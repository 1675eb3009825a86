#include "cmd/cli/describe.h"

#include <fmt/format.h>

#include <algorithm>

#include "base/text/strings.h"

namespace ans::cmd {
namespace {

// Text that roff shows as it is, and that can be pasted into a shell.
std::string Roff(std::string_view text) {
  static const std::map<char, std::string> kEscapes{{'\\', "\\e"},  {'-', "\\-"},   {'\'', "\\(aq"},
                                                    {'`', "\\(ga"}, {'"', "\\(dq"}, {'~', "\\(ti"},
                                                    {'\n', "\n\\&"}};
  std::string escaped = "\\&";
  for (const char c : text) {
    const auto found = kEscapes.find(c);
    escaped += found != kEscapes.end() ? found->second : std::string(1, c);
  }
  return escaped;
}

void AddSections(const Command& command, const std::string& path, std::string& page) {
  page += fmt::format(".SS {}\n{}.\n", Roff(path), Roff(command.summary));
  for (const Option& option : OptionsOf(command)) {
    page +=
        fmt::format(".TP\n\\fB{}\\fR \\fI{}\\fR\n{}.{}\n", Roff(option.name), Roff(option.value),
                    Roff(HelpOf(option)), option.required ? " Required." : "");
    if (!option.environment.empty())
      page += fmt::format("Also read from \\fB{}\\fR.\n", option.environment);
    if (!option.alias.empty()) page += fmt::format("Also spelt \\fB{}\\fR.\n", Roff(option.alias));
  }
  if (command.run) page += fmt::format(".PP\nExample:\n.IP\n{}\n", Roff(command.example));
  for (const Command& subcommand : command.subcommands)
    AddSections(subcommand, fmt::format("{} {}", path, subcommand.name), page);
}

}  // namespace

std::vector<Option> OptionsOf(const Command& command) {
  std::vector<Option> options = command.options;
  if (command.run) options.push_back({"--json", "", "Print the result, or the error, as JSON"});
  return options;
}

std::string HelpOf(const Option& option) {
  return option.help + (option.repeatable ? " (may be repeated)" : "") +
         (option.fallback.empty() ? "" : " (default: " + option.fallback + ")");
}

std::string ExampleOf(const Command& command) {
  return command.example.empty() && !command.subcommands.empty()
             ? ExampleOf(command.subcommands.front())
             : command.example;
}

bool IsFlag(const Option& option) { return option.value.empty() && option.name.starts_with('-'); }

std::string ManualPage(const Command& program, std::string_view version) {
  std::string page = fmt::format(
      ".TH {0} 1 \"\" \"{1} {2}\"\n.nh\n.ad l\n.SH NAME\n{1} \\- {3}\n"
      ".SH SYNOPSIS\n\\fB{1}\\fR \\fICOMMAND\\fR [\\fIOPTION\\fR...]\n.SH COMMANDS\n",
      Upper(program.name), program.name, version, program.summary);
  for (const Command& command : program.subcommands)
    AddSections(command, fmt::format("{} {}", program.name, command.name), page);
  return page + fmt::format(
                    ".SH EXIT STATUS\n{} on success, {} on failure, {} for a wrong command line.\n"
                    ".SH SEE ALSO\nThe guides in \\fI/usr/share/doc/ans\\-registry\\fR.\n",
                    kExitOk, kExitFailed, kExitUsage);
}

std::vector<std::string> Completions(const Command& program, std::span<const std::string> words) {
  if (words.empty()) return {};
  const Command* command = &program;
  bool value_is_next = false;
  for (const std::string& word : words.first(words.size() - 1)) {
    const auto subcommand = std::ranges::find(command->subcommands, word, &Command::name);
    if (subcommand != command->subcommands.end()) command = &*subcommand;
    value_is_next = std::ranges::any_of(command->options, [&](const Option& option) {
      return option.name == word && !option.value.empty();
    });
  }
  if (value_is_next) return {};

  std::vector<std::string> names;
  names.reserve(command->subcommands.size());
  for (const Command& subcommand : command->subcommands) names.push_back(subcommand.name);
  if (words.back().starts_with('-')) {
    names.emplace_back("--help");
    for (const Option& option : OptionsOf(*command)) names.push_back(option.name);
  }
  std::erase_if(names, [&](const std::string& name) { return !name.starts_with(words.back()); });
  return names;
}

}  // namespace ans::cmd
