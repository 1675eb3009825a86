#include "cmd/cli/output.h"

#include <fmt/format.h>

#include <algorithm>
#include <cstdio>
#include <nlohmann/json.hpp>

#include "base/async/fiber.h"
#include "base/text/strings.h"

namespace ans::cmd {
namespace {

void Write(std::FILE* stream, std::string_view line) {
  fmt::print(stream, "{}\n", line);
  (void)std::fflush(stream);
}

std::string Plain(const Json& value) {
  if (value.is_null()) return "-";
  return Printable(value.is_string() ? value.get<std::string>() : DumpJson(value));
}

// The members of an array of objects, if a table of them would be narrow enough to read.
std::vector<std::string> TableColumns(const Json& rows) {
  constexpr std::size_t kWidest = 160;
  std::vector<std::string> columns;
  for (const Json& row : rows) {
    if (!row.is_object() || DumpJson(row).size() > kWidest + 12 * row.size()) return {};
    for (const auto& [name, value] : row.items()) {
      if (value.is_structured()) return {};
      if (std::ranges::find(columns, name) == columns.end()) columns.push_back(name);
    }
  }
  return columns;
}

void PrintTree(const Json& value, int indent) {
  const std::string margin(indent, ' ');
  if (value.is_array()) {
    if (const auto columns = TableColumns(value); !columns.empty()) {
      PrintTable(value, columns, indent);
      return;
    }
    for (const Json& element : value) {
      if (element.is_object() && &element != &value.front()) PrintLine("");
      PrintTree(element, indent);
    }
  } else if (value.is_object()) {
    // Plain members first: they say what the thing is.
    for (const auto& [name, member] : value.items()) {
      if (member.is_primitive() && !member.is_null())
        PrintLine(fmt::format("{}{}: {}", margin, name, Plain(member)));
    }
    for (const auto& [name, member] : value.items()) {
      if (!member.is_structured()) continue;
      PrintLine(fmt::format("{}{}:{}", margin, name, member.empty() ? " none" : ""));
      PrintTree(member, indent + 2);
    }
  } else {
    PrintLine(margin + Plain(value));
  }
}

}  // namespace

void PrintLine(std::string_view line) { Write(stdout, Printable(line)); }
void PrintJsonLine(const Json& value) { Write(stdout, DumpJson(value)); }

void PrintProgress(std::string_view line) {
  const std::string task = async::RequestId();
  Write(stderr, Printable(task.empty() ? std::string(line) : fmt::format("{}: {}", task, line)));
}

void PrintError(const Arguments& arguments, const Error& error) {
  if (arguments.Has("--json"))
    PrintResult(arguments, {{"error", error.code}, {"message", error.message}});
  PrintProgress(fmt::format("error: {} ({})", error.message, error.code));
}

int PrintResult(const Arguments& arguments, const Json& value) {
  if (arguments.Has("--json")) {
    Write(stdout, DumpJson(value, 2));
  } else {
    PrintTree(value, 0);
  }
  return kExitOk;
}

void PrintTable(const Json& rows, const std::vector<std::string>& columns, int indent) {
  std::vector<std::string> lines(rows.size() + 1, std::string(indent, ' '));
  for (const std::string& column : columns) {
    std::vector<std::string> cells{Upper(column)};
    for (const Json& row : rows) cells.push_back(Plain(row.value(column, Json())));
    const std::size_t width = std::ranges::max(cells, {}, &std::string::size).size() + 2;
    for (std::size_t i = 0; i < lines.size(); ++i) {
      lines[i] += column == columns.back() ? cells[i] : fmt::format("{:{}}", cells[i], width);
    }
  }
  for (const std::string& line : lines) PrintLine(line);
}

}  // namespace ans::cmd
